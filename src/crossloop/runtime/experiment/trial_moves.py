"""The comparison in a trial: each set point is moved and moved back, and the errors are held against their limits.

    out ──► back ──► the next move
     └───────┴── fails, or is disturbed ──► rest, until the loops have settled ──► out

A disturbance can spoil one comparison. So a move that fails is made again, and only a second failure counts.
"""

from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

from crossloop.runtime.tunings.result import TrialMove

TAIL = 1 / 3
"""The last share of a move's time, in which the loops should have settled."""
_MAX_RESTS, _MAX_EXCUSES = 3, 2
"""In a row, and for one move. After that it is made whatever else goes on, so that the trial ends."""


class _Leg(Enum):
    OUT, BACK, REST = auto(), auto(), auto()


class Moves:
    def __init__(self, moves: Sequence[TrialMove], bands: Sequence[float], names: Sequence[str]) -> None:
        self._bands, self._names, self._waiting = bands, names, deque(moves)
        self._compared = {move["loop"] for move in moves}
        self._has_failed, self._excuses, self._rests = False, 0, 0
        self._elapsed = self._total = self._tail = 0.0
        self._is_first_scan = True
        self.had_settled = False
        """At the end of the last leg."""
        self._begin(_Leg.OUT)

    @property
    def duration(self) -> float:
        """Of the present leg."""
        return self._waiting[0]["duration"] if self._waiting else 0.0

    @property
    def remaining(self) -> float:
        more = {_Leg.OUT: 0, _Leg.BACK: -1, _Leg.REST: 1}[self._leg] * self.duration
        return 2 * sum(move["duration"] for move in self._waiting) + more - self._elapsed

    def offsets(self) -> list[float]:
        """On each set point."""
        offsets = [0.0] * len(self._bands)
        if self._waiting and self._leg is _Leg.OUT:
            offsets[self._waiting[0]["loop"]] = self._waiting[0]["size"]
        return offsets

    def excuse(self) -> None:
        """Someone else has moved a set point, so the present move proves nothing."""
        self._excused = True

    def cut_short(self, cause: str) -> None:
        """Take the offset out at once. That counts as a failure of the move."""
        if self._leg is _Leg.OUT:
            self._cause = cause

    def observe(self, errors: Sequence[float], dt: float) -> str | None:
        """One scan. Gives the reason to revert, as soon as there is one."""
        if not self._waiting:
            return None
        move = self._waiting[0]
        error = sum(abs(errors[index]) / self._bands[index] for index in self._compared) * dt
        if self._is_first_scan and error * TAIL * move["duration"] > move["tail_limit"] * dt:
            self._begin(_Leg.REST)  # The loops are still answering the experiment.
        self._is_first_scan = False
        self._elapsed, self._total = self._elapsed + dt, self._total + error
        self._tail += error if self._elapsed > (1 - TAIL) * move["duration"] else 0.0
        is_over = self._elapsed >= move["duration"]
        is_put_off = self._excused and self._leg is not _Leg.REST and self._excuses < _MAX_EXCUSES
        if not (is_over or is_put_off or self._cause):
            return None
        self.had_settled = is_over and not self._excused and self._tail <= move["tail_limit"]
        if self._leg is _Leg.REST:
            self._rests = 0 if self.had_settled else (self._rests + 1) % _MAX_RESTS
            self._begin(_Leg.REST if self._rests else _Leg.OUT)
        elif is_put_off:
            self._excuses += 1
            self._begin(_Leg.REST)
        else:
            return self._judge(move)
        return None

    def _judge(self, move: TrialMove) -> str | None:
        if fault := None if self._excused else self._fault(move):
            if self._has_failed:
                return fault
            self._has_failed = True
            self._begin(_Leg.REST)
        elif self._leg is _Leg.OUT:
            self._begin(_Leg.BACK, self._excused)
        else:
            self._waiting.popleft()
            self._has_failed, self._excuses = False, 0
            self._begin(_Leg.OUT)
        return None

    def _begin(self, leg: _Leg, excused: bool = False) -> None:
        self._leg, self._excused, self._cause = leg, excused, ""
        self._elapsed = self._total = self._tail = 0.0

    def _fault(self, move: TrialMove) -> str | None:
        after = f"after a move of the set point of '{self._names[move['loop']]}'"
        if self._cause:
            return f"{self._cause} {after}, which was not predicted"
        if self._tail > move["tail_limit"]:
            return f"the loops did not settle {after}"
        if self._total > move["limit"]:
            old = f", and {self._total / move['old']:.1f} times the old tuning's" if move["old"] else ""
            return f"the error {after} was {self._total / move['predicted']:.1f} times what was predicted{old}"
        return None
