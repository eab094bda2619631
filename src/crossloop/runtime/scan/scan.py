"""The cyclic scan, on a thread of its own.

Scan k is due at origin + k·period, so lateness never adds up. A scan that cannot start within its own period is skipped
and counted, and the next one is told of the time that has passed. Between two scans the thread waits on a queue of
calls, which is how a command gets at the image without a lock, and it spins through the last moment before a deadline.
"""

import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, TypeVar

from crossloop.config.project import Project
from crossloop.drivers.link import Link
from crossloop.errors import Refused
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.scan.links import open_links
from crossloop.runtime.scan.snapshots import Snapshots
from crossloop.runtime.scan.timing import Timing
from crossloop.runtime.system.clock import Clock
from crossloop.runtime.system.host import present_priority, set_priority

T = TypeVar("T")

_MAX_SPIN_SHARE = 0.2
# A scan counts as stalled after this many periods, or this many seconds if that is longer.
_STALL_PERIODS, _STALL_SECONDS = 3, 2.0
_MAX_WAIT_FOR_A_SCAN = 2.0


class Scan:
    def __init__(self, controller: Controller, clock: Clock) -> None:
        self.controller, self.timing = controller, Timing()
        self.snapshots = Snapshots(controller.program, clock.wall())
        self.failure: BaseException | None = None
        self._clock, self._period = clock, controller.program.project.period
        self._spin = min(controller.program.project.runtime.spin, _MAX_SPIN_SHARE * self._period)
        self._timeout = max(_STALL_PERIODS * self._period, _STALL_SECONDS)
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._running, self._last_done = True, clock.now()
        self._priority = present_priority()
        self._thread = threading.Thread(target=self._run, name="scan", daemon=True)

    def start(self) -> None:
        self._last_done = self._clock.now()
        self._thread.start()

    def stop(self) -> None:
        """Let the scan in progress end. One that has stalled is left behind."""
        self._running = False
        self._calls.put(None)
        self._thread.join(_STALL_SECONDS)

    @property
    def stalled(self) -> bool:
        return self._clock.now() - self._last_done > self._timeout

    def between_scans(self, action: Callable[[], T]) -> T:
        """Have the scan's thread run `action`, and give its result. An action that is given up on never runs."""
        future: Future[T] = Future()
        self._calls.put((action, future))
        try:
            future.exception(min(self._timeout, 30.0))
        except TimeoutError:
            if future.cancel():
                raise Refused("the scan does not answer, so nothing was changed") from None
        return future.result()

    def await_scan(self) -> bool:
        """A second scan shows that the write of the first has had its time."""
        scans, deadline = self.timing.scans, self._clock.now() + _MAX_WAIT_FOR_A_SCAN
        while self.timing.scans < scans + 2 and self._clock.now() < deadline:
            self._clock.sleep(0.005)
        return self.timing.scans > scans

    def open_links(self, project: Project, devices: Iterable[str]) -> dict[str, Link]:
        """The devices' threads get the scan's priority, and not that of the thread that asks for them."""
        links = open_links(project, devices, self._clock)
        for link in links.values():
            set_priority(self._priority, link.thread_id)
        return dict(links)

    def _run(self) -> None:
        try:
            self._cycle()
        except BaseException as error:
            self.failure = error

    def _cycle(self) -> None:
        now, wall, period, controller = self._clock.now, self._clock.wall, self._period, self.controller
        origin, tick = now(), 0
        while True:
            start = self._wait_until(origin + tick * period)
            if not self._running:
                return
            lateness = start - (origin + tick * period)
            missed = int(lateness / period)
            tick += missed
            controller.scan(origin + tick * period, (1 + missed) * period)
            self.snapshots.take(controller.program, wall())
            self._last_done = done = now()
            self.timing.record(lateness, done - start, missed)
            tick += 1

    def _wait_until(self, deadline: float) -> float:
        now, calls, wake = self._clock.now, self._calls, deadline - self._spin
        if not calls.empty():  # One call is served even when there is no time, or an overloaded scan would be deaf.
            self._serve(calls.get())
        while self._running and (left := wake - now()) > 0:
            try:
                self._serve(calls.get(timeout=left))
            except queue.Empty:
                break
        while (time := now()) < deadline and self._running:
            pass
        return time

    def _serve(self, call: tuple[Callable[[], Any], Future[Any]] | None) -> None:
        if call is None or not call[1].set_running_or_notify_cancel():
            return
        action, future = call
        try:
            result = action()
        except Exception as error:
            future.set_exception(error)
        else:
            self.snapshots.refresh(self.controller.program, self._clock.wall())
            future.set_result(result)
