"""The comparison in a trial: each set point is moved and moved back, and the errors are held against their limits.

A disturbance can spoil one comparison. So a loop whose moves fail gets them again, and only a second failure counts.
"""

from collections import deque
from collections.abc import Sequence

from crossloop.runtime.tunings.result import TrialMove

TAIL = 1 / 3
"""The last share of a move's time, in which the loops should have settled."""


class Moves:
    def __init__(self, moves: Sequence[TrialMove], bands: Sequence[float], names: Sequence[str]) -> None:
        self._bands, self._names = bands, names
        self._waiting = deque((move, side, False) for move in moves for side in (1.0, 0.0))
        self._repeated: set[int] = set()
        self._start_move()

    @property
    def remaining(self) -> float:
        return sum(move["duration"] for move, _, _ in self._waiting) - self._elapsed

    def offsets(self) -> list[float]:
        """On each set point."""
        offsets = [0.0] * len(self._bands)
        if self._waiting:
            move, side, _ = self._waiting[0]
            offsets[move["loop"]] = side * move["size"]
        return offsets

    def excuse(self) -> None:
        """Someone else has moved a set point, so the present move proves nothing."""
        self._excused = True

    def observe(self, errors: Sequence[float], dt: float) -> str | None:
        """One scan. Gives the reason to revert, as soon as there is one."""
        if not self._waiting:
            return None
        move, _, is_repeat = self._waiting[0]
        error = sum(abs(one) / band for one, band in zip(errors, self._bands, strict=True)) * dt
        self._elapsed, self._total = self._elapsed + dt, self._total + error
        self._tail += error if self._elapsed > (1 - TAIL) * move["duration"] else 0.0
        if self._elapsed < move["duration"]:
            return None
        fault = None if self._excused else self._fault(move)
        self._waiting.popleft()
        self._start_move()
        if fault and move["loop"] not in self._repeated:
            self._repeated.add(move["loop"])
            self._waiting.extend((move, side, True) for side in (1.0, 0.0))
        return fault if is_repeat else None

    def _start_move(self) -> None:
        self._elapsed = self._total = self._tail = 0.0
        self._excused = False

    def _fault(self, move: TrialMove) -> str | None:
        after = f"after a move of the set point of '{self._names[move['loop']]}'"
        if self._total > move["limit"]:
            old = f", and {self._total / move['old']:.1f} times the old tuning's" if move["old"] else ""
            return f"the error {after} was {self._total / move['predicted']:.1f} times what was predicted{old}"
        return f"the loops did not settle {after}" if self._tail > move["tail_limit"] else None
