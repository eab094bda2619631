"""The one place where the runtime reads the time."""

import time


class Clock:
    now = staticmethod(time.monotonic)
    """Seconds that never step. All deadlines and ages are on this clock."""
    wall = staticmethod(time.time)
    """Seconds since 1970, for time stamps."""
    sleep = staticmethod(time.sleep)
