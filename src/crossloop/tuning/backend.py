"""The controller that is tuned: one in another process, or a simulated one. Both are reached through a client."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Protocol

from crossloop.runtime.control.client import BaseClient, Client
from crossloop.runtime.tunings.history import History

_POLL_INTERVAL, _RENEWAL_INTERVAL = 0.03, 0.25


class Backend(Protocol):
    history: History

    def connect(self, timeout: float = ...) -> BaseClient: ...

    def wait(self) -> None:
        """Let a little of the plant's time pass."""

    def renewing(self, renew_lease: Callable[[], None]) -> AbstractContextManager[None]:
        """Within this block an experiment keeps its loops, however long the caller computes."""


class LiveBackend:
    def __init__(self, folder: Path) -> None:
        self.history, self._folder = History(folder), folder

    def connect(self, timeout: float = 60.0) -> Client:
        return Client(self._folder, timeout)

    def wait(self) -> None:
        time.sleep(_POLL_INTERVAL)

    @contextmanager
    def renewing(self, renew_lease: Callable[[], None]) -> Iterator[None]:
        """The thread stops with the process, and so does the experiment."""
        done = threading.Event()

        def renew() -> None:
            while not done.wait(_RENEWAL_INTERVAL):
                renew_lease()

        thread = threading.Thread(target=renew, name="lease", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
