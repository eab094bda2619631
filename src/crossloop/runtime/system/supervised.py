"""A process that is kept running beside the scan: the station. Its standard input ends when the controller does."""

import logging
import os
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from crossloop.runtime.system.child import child_process
from crossloop.runtime.system.host import set_priority

log = logging.getLogger("crossloop.runtime")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0
_NICENESS = 5
_GRACE = 5.0


class SupervisedProcess:
    def __init__(self, name: str, command: Sequence[str]) -> None:
        self._name, self._command, self._running = name, command, ExitStack()
        self._process: subprocess.Popen[bytes] | None = None
        self._settings: object = None
        self._started, self._next_start, self._pause = 0.0, 0.0, _FIRST_PAUSE

    def tend(self, settings: object, now: float) -> None:
        """Keep it running while there are `settings`, and start it anew when they change."""
        if settings != self._settings:
            self.stop()
            self._settings, self._next_start, self._pause = settings, now, _FIRST_PAUSE
        if self._process and (status := self._process.poll()) is not None:
            self.stop()
            self._pause = _FIRST_PAUSE if now - self._started > _LONGEST_PAUSE else self._pause
            log.warning("the %s has ended with status %d, and starts again in %g s", self._name, status, self._pause)
            self._next_start, self._pause = now + self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        if settings and not self._process and now >= self._next_start:
            self._start(now)

    def stop(self) -> None:
        self._process = None
        self._running.close()

    def _start(self, now: float) -> None:
        self._started, self._next_start = now, now + _LONGEST_PAUSE
        environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
        try:
            child = child_process(self._command, grace=_GRACE, stdin=subprocess.PIPE, env=environment)
            self._process = self._running.enter_context(child)
        except OSError as error:
            log.warning("the %s cannot be started: %s", self._name, error.strerror)
            return
        set_priority(0, self._process.pid)
        with suppress(OSError, AttributeError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid, _NICENESS)
            if others := set(range(os.cpu_count() or 1)) - os.sched_getaffinity(0):
                os.sched_setaffinity(self._process.pid, others)
