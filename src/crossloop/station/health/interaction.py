"""The interaction that a decoupler leaves, as seen whenever one of its set points is moved.

    interaction = (largest error of another loop / its span) / (the move / its span)

What that loop's error was before the move is taken off, so that noise is not counted. A move is judged only if all the
loops are controlling and settled before it, none meets a limit or has test signals, and no other set point moves
meanwhile.
"""

import math
from collections import deque
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from crossloop.blocks.core.declaration import Array
from crossloop.station.health.signals import LoopScans

_MIN_MOVE = 0.005
"""Of the span."""
_SETTLED = 0.25
"""Errors before a move are at most this share of it."""
_ARRIVED = 0.2
"""A move has arrived when its own error is down to this share. It is watched for three times as long as that took."""
_WATCH_FACTOR = 3
_MOVES_JUDGED, _MIN_MOVES_FOR_HINT = 3, 2


class DecouplerHealth(NamedTuple):
    moves: int
    """How many set-point moves have been judged since the decoupler was last changed."""
    interaction: float = math.nan
    """The median of the last three moves of the set point that disturbs most."""
    moved: str = ""
    disturbed: str = ""
    redesign_due: bool = False
    hint: str = ""


class _Move:
    def __init__(self, loop: int, start: float, sp: Array, rest: Array) -> None:
        self.loop, self.start, self.sp_before, self.rest = loop, start, sp, rest
        self.peaks = np.zeros(len(sp))
        self.end = math.inf


class Interaction:
    """Of one decoupler. Everything in here is in shares of the spans."""

    def __init__(self, name: str, loops: Sequence[str], spans: Array, limit: float) -> None:
        self._name, self._loops, self._limit = name, loops, limit
        self._spans = spans if np.isfinite(spans).all() else np.ones(len(spans))
        self._move: _Move | None = None
        self._seen: dict[int, deque[tuple[float, int]]] = {}
        self._count = 0

    @property
    def watching(self) -> bool:
        return self._move is not None

    def observe(self, scans: LoopScans, sp_before: Array, rest: Array) -> None:
        """`sp_before` is of the scan before these, and `rest` is how large each loop's error has lately been."""
        last = sp_before / self._spans
        usable = np.all(scans.controlling & ~scans.limited & ~scans.tested, axis=1)
        for now, fit, sp, error in zip(
            scans.times, usable, scans.sp / self._spans, scans.error / self._spans, strict=True
        ):
            moved = np.flatnonzero(sp != last).tolist()
            if self._move and moved and self._move.end < math.inf:
                self._judge(self._move, last)  # The next move has come early, but this one had arrived.
            if not fit or len(moved) > 1 or (self._move and moved not in ([], [self._move.loop])):
                self._move = None
            elif self._move:
                self._follow(self._move, now, sp, error, bool(moved))
            elif moved:
                self._move = _Move(moved[0], now, last, rest / self._spans)
            last = sp

    def health(self) -> DecouplerHealth:
        if not self._seen:
            return DecouplerHealth(0)
        (share, other), loop = max((median_low(moves), loop) for loop, moves in self._seen.items())
        moved, disturbed = self._loops[loop], self._loops[other]
        due = share > self._limit and len(self._seen[loop]) >= _MIN_MOVES_FOR_HINT
        hint = f"{share:.0%} of a set-point move of {moved} shows in {disturbed}; a redesign of {self._name} is due"
        return DecouplerHealth(self._count, share, moved, disturbed, due, hint if due else "")

    def _follow(self, move: _Move, now: float, sp: Array, error: Array, still_moving: bool) -> None:
        np.maximum(move.peaks, abs(error), out=move.peaks)
        size = abs(sp - move.sp_before)[move.loop]
        if now >= move.end:
            self._judge(move, sp)
        elif move.end == math.inf and not still_moving and abs(error[move.loop]) <= _ARRIVED * size:
            move.end = move.start + _WATCH_FACTOR * (now - move.start)

    def _judge(self, move: _Move, sp: Array) -> None:
        self._move, size = None, abs(sp - move.sp_before)[move.loop]
        if size >= _MIN_MOVE and move.rest.max() <= _SETTLED * size:
            shares = np.maximum(move.peaks - move.rest, 0) / size
            shares[move.loop] = -1
            seen = self._seen.setdefault(move.loop, deque(maxlen=_MOVES_JUDGED))
            seen.append((float(shares.max()), int(shares.argmax())))
            self._count += 1
