"""The one place where the runtime reads the time."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Clock(NamedTuple):
    now: Callable[[], float] = time.monotonic
    """Seconds that never step. All deadlines and ages are on this clock."""
    wall: Callable[[], float] = time.time
    """Seconds since 1970, for time stamps."""
    sleep: Callable[[float], None] = time.sleep
