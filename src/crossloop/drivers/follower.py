"""Whether a device does what is written to one output, judged from its read-backs and echoes in engineering units.

Each read-back is the first of these that applies.

    It                                                       Verdict
    agrees with a recent write, allowing for rounding        none; if it has moved, a limit is lifted
    is neither where it stood nor on its way to a write      overwritten, at the second time
    has come closer to what was written                      none yet: the device ramps, or applies a write late
    has stood still three times, at the end of its travel    the device clamps, which is a limit and no fault
    has stood still three times anywhere else                the writes have no effect, which is a fault and a limit
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from crossloop.config.tag_types import TYPES
from crossloop.config.tags import Tag
from crossloop.drivers.rounding import Rounding

NO_LIMITS = (-math.inf, math.inf)
# Shares of the span: a difference that never matters, and the smallest change that is a move.
_TOLERANCE, _STILL = 0.005, 1e-4
_STILL_CHECKS, _CHECKS_REMEMBERED, _CHECKS_TO_CLEAR = 3, 20, 5
_LOW, _HIGH = 0, 1


class Writes(NamedTuple):
    """What was written since the last read-back, with the value that stood at that time."""

    last: float
    low: float
    high: float
    any_made: bool


class Follower:
    def __init__(self, tag: Tag, zero: float) -> None:
        """`zero` is the value of the device's number 0."""
        self.limits: tuple[float, float] = NO_LIMITS
        """The values between which the device holds the output, while it does not take what is written."""
        self.problem = ""
        self.lagging = False
        """The last read-back did not agree with what was written."""
        self._zero, self._whole = zero, TYPES[tag.type].whole
        self._span = tag.range[1] - tag.range[0] if tag.range else 0.0
        self._count = self._span / abs(tag.raw[1] - tag.raw[0]) if tag.raw and self._whole else 0.0
        self._rounding = Rounding(tag.range, self._count, _TOLERANCE)
        self._origin = self._seen = self._echo = self._rested_at = math.nan
        self._reach = [math.inf, -math.inf]  # of the places to which it has followed
        self._clamps = [math.nan, math.nan]
        self._has_followed = self._overwritten = self._ramps = self._was_written = False
        self._still = self._agreeing = self._foreign_memory = 0

    def start(self, found: float) -> None:
        """Judge afresh from where the output has been found."""
        self._origin = self._seen = found
        self._still = self._foreign_memory = 0
        if self.problem or found not in self.limits:  # A clamp outlasts a reconnect.
            self.limits = NO_LIMITS
        self.problem, self.lagging, self._overwritten = "", False, False

    def recognise(self, found: float, written: Sequence[float], writes: Writes, live: bool) -> float | None:
        """After a new connection: the value to go on from, or None if the device's manners do not explain `found`.

        `written` is the last value that was acknowledged, and then those whose outcome is unknown. If the link has
        stayed `live`, nobody has had time to take over. A place on the way is then a clamp or a ramp, even in a device
        that has not shown one yet, unless it is the 0 of a restart.
        """
        self._was_written |= writes.any_made
        if found not in written and self._has_rounded(found, written[0]):
            return written[0]
        if any(self._agrees(found, value) or self._is_clamped(found, value) for value in written):
            return found
        if self.lagging and not self._differ(found, self._seen):
            return written[0]
        may_lag = live or self._ramps or (self.lagging and not self._still)
        if may_lag and found != self._zero and self._is_on_its_way(found, writes):
            self.lagging = True
            return written[0]
        return None

    def note_echo(self, echo: float | None, written: float) -> None:
        """`echo` is None if the device repeated what was written."""
        self._was_written = True
        repeated, self._echo = echo == self._echo, math.nan if echo is None else echo
        if echo is None or self._agrees(echo, written):
            if not self.problem:
                self.limits = NO_LIMITS
            return
        side = _HIGH if written > echo else _LOW
        # An echo that changes is a ramp, and one that stays the same on both sides is no clamp.
        if repeated and not self._says_nothing(echo) and echo != self._clamps[1 - side]:
            self._limit(side, echo)

    def observe(self, found: float, writes: Writes) -> bool:
        """Judge a read-back. True if someone else has put the output there."""
        self._was_written |= writes.any_made
        seen, moved = self._seen, self._differ(found, self._seen)
        target, lagged = min(max(found, writes.low), writes.high), self.lagging
        self._foreign_memory = max(self._foreign_memory - 1, 0)
        self.lagging = not self._agrees(found, target)
        self._agreeing = 0 if self.lagging else self._agreeing + 1
        foreign = False
        if not self.lagging:
            self._note_agreement(found, writes, moved)
        elif not self._is_on_its_way(found, writes) and found != self._echo:
            foreign = self._note_jump(found, writes.last)
        elif moved and abs(found - target) < abs(seen - target):
            self._ramps |= lagged and not self._still
            self._note_progress(found)
        else:
            self._note_standstill(found, writes.last)
        self._seen = found
        return foreign

    def _note_agreement(self, found: float, writes: Writes, moved: bool) -> None:
        self._still = 0
        if writes.any_made:
            self._rounding.note_position(found)
        self._overwritten &= self._agreeing < _CHECKS_TO_CLEAR
        if writes.low == writes.high == found:
            self._rested_at = found
        if writes.any_made and (moved or found == writes.last):
            self._note_progress(found)

    def _note_progress(self, found: float) -> None:
        self._still = 0
        self._has_followed |= abs(found - self._origin) > self._tolerance(found)
        self._reach = [min(self._reach[_LOW], found), max(self._reach[_HIGH], found)]
        if found != self._echo:
            self.limits = NO_LIMITS
        if not self._overwritten:
            self.problem = ""

    def _note_jump(self, found: float, written: float) -> bool:
        """Whether it is another writer's, and not a clamp that has been tightened."""
        side = _HIGH if written > found else _LOW
        was_clamped = not self.problem and math.isfinite(self.limits[side])
        self._still, self.limits = 0, NO_LIMITS
        if was_clamped and found != self._zero:
            self._reach[side] = found
            return False
        if self._foreign_memory:
            self._overwritten = True
            self.problem = f"the device holds {found:g} after {written:g} was written: something else writes it too"
        self._foreign_memory = _CHECKS_REMEMBERED
        return True

    def _note_standstill(self, found: float, written: float) -> None:
        self._still += 1
        side = _HIGH if written > found else _LOW
        if self._is_clamped(found, written):
            self._limit(side, found)
        elif self._still >= _STILL_CHECKS:
            # A device that stays at a value which it was given and held has stopped listening.
            at_the_end = abs(found - self._reach[side]) <= self._tolerance(found) and found != self._rested_at
            if self._has_followed and at_the_end and not self.problem:
                self._limit(side, found)
                return
            self.limits = NO_LIMITS if self._says_nothing(found) else (found, found)
            self.problem = (
                f"the device holds {found:g} although {written:g} is written: it ignores the write, or something else "
                "writes it too; if this address does not show the value in force, give the tag a `read_back`"
            )

    def _limit(self, side: int, value: float) -> None:
        self._clamps[side] = value
        if not self.problem:
            self.limits = (value, math.inf) if side == _LOW else (-math.inf, value)

    def _has_rounded(self, found: float, written: float) -> bool:
        """Whether this is what the device makes of that write, so that the write is not to be reported as lost."""
        as_last_seen = not self._differ(found, self._seen) and self._agrees(found, written)
        return self._was_written and (as_last_seen or self._rounding.explains(found, written, self._origin))

    def _is_on_its_way(self, found: float, writes: Writes) -> bool:
        nearest = min(max(found, min(writes.low, self._seen)), max(writes.high, self._seen))
        return self._agrees(found, nearest)

    def _is_clamped(self, found: float, written: float) -> bool:
        return found == self._clamps[_HIGH if written > found else _LOW]

    def _says_nothing(self, found: float) -> bool:
        """A register that has only ever read 0 may well be obeyed, so the loop must not be pulled towards that."""
        return found == self._zero and not self._has_followed

    def _agrees(self, found: float, written: float) -> bool:
        close = abs(found - written) <= self._tolerance(written)
        return close or (self._was_written and self._rounding.explains(found, written, self._origin))

    def _differ(self, one: float, other: float) -> bool:
        return abs(one - other) > _STILL * self._span

    def _tolerance(self, value: float) -> float:
        return _TOLERANCE * (self._span or (0.0 if self._whole else abs(value)))
