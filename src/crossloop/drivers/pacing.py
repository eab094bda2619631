"""When a link tries again, when it gives up, and when it reads its outputs back."""

import math

MIN_BACK_OFF, MAX_BACK_OFF = 0.1, 2.0
_FAILURES_IN_A_ROW = 4
# The time between two checks is the longest of these: seconds, periods, and multiples of the time that a check takes.
_CHECK_SECONDS, _CHECK_PERIODS, _CHECK_DURATIONS = 2.0, 10, 30
_CHECK_MARGIN = 0.1  # of the period


class BackOff:
    """Pauses between attempts, which double from MIN_BACK_OFF to MAX_BACK_OFF."""

    def __init__(self, timeout: float) -> None:
        self.due, self._pause = -math.inf, 0.0
        # An attempt that has lasted longer than this had succeeded, so the next failure starts afresh.
        self._success_after = 2 * MAX_BACK_OFF + timeout

    def fail(self, now: float, min_pause: float = 0.0) -> float:
        self._pause = MIN_BACK_OFF if now - self.due > self._success_after else min(2 * self._pause, MAX_BACK_OFF)
        self.due = now + max(self._pause, min_pause)
        return self.due


class FailureRun:
    """Passing faults with no success between them. A success sets `count` to zero."""

    def __init__(self, timeout: float) -> None:
        self.count, self._since, self._timeout = 0, 0.0, timeout

    def fail(self, now: float) -> bool:
        """Whether the faults have now been too many, and have lasted too long, to be called passing."""
        if not self.count:
            self._since = now
        self.count += 1
        return self.count >= _FAILURES_IN_A_ROW and now - self._since >= self._timeout


class CheckSchedule:
    """When the live outputs are read back.

    A check goes in the idle time at the end of a period. There it delays nothing, and another writer has had the most
    time to show. On a device that leaves no idle time the check becomes overdue, and then follows a read.
    """

    def __init__(self) -> None:
        self.due = self.start = math.inf
        """When the next check is wanted, and when in the present period it is to start."""
        self._last_start = self._overdue = math.inf
        self._scan, self._gap, self._period, self._duration = -math.inf, math.inf, math.inf, 0.0

    def note_scan(self, now: float) -> None:
        gap = now - self._scan
        self._scan, self._gap, self._period = now, gap, min(gap, self._gap)  # A skipped scan lengthens one gap.
        if self.due <= now + self._period < math.inf:
            self._last_start = now + self._period - self._duration
            self.start = self._last_start - self._duration - _CHECK_MARGIN * self._period

    def is_time(self, now: float) -> bool:
        """To be asked when the link is idle."""
        if now > self._last_start:
            self.start = math.inf
        return now >= self.start

    def is_overdue(self, now: float) -> bool:
        return now >= self._overdue

    def restart(self, now: float, duration: float, soon: bool = False) -> None:
        """The outputs have just been read, which took `duration`. While they are in doubt, the next check is `soon`."""
        periods = _CHECK_PERIODS * self._period if self._period < math.inf else 0.0
        interval = max(_CHECK_SECONDS, periods, _CHECK_DURATIONS * duration) / (2 if soon else 1)
        self.due, self._overdue = now + interval, now + interval + max(interval / 2, periods / 5)
        self.start, self._duration = math.inf, duration
