"""Whether a device's rounding explains the difference between what it was given and what it holds."""

import math
from collections import deque
from collections.abc import Iterator

_MAX_CUT, _MAX_STEP = 0.02, 0.05
"""Shares of the span: the largest steps to which a device is taken to cut off, and to round."""
_POSITIONS_KEPT = 8


class Rounding:
    def __init__(self, limits: tuple[float, float] | None, count: float, tolerance: float) -> None:
        """`count` is what one count of the tag is worth. Steps up to `tolerance`, a share of the span, are ignored."""
        self._low, high = limits or (0.0, 0.0)
        self._span, self._tolerance = high - self._low, tolerance
        self._slack = count / 2 + 1e-6 * self._span
        self._positions: deque[float] = deque(maxlen=_POSITIONS_KEPT)

    def note_position(self, found: float) -> None:
        """The device has taken this value, which rules out each step that it is no multiple of."""
        if found not in self._positions:
            self._positions.append(found)

    def explains(self, found: float, written: float, start: float) -> bool:
        """`start` is where the output stood before it was written."""
        gap, slack = abs(found - written), self._slack
        return gap <= _MAX_STEP * self._span / 2 + slack and any(
            (gap <= step / 2 + slack or (gap < step - slack and step <= _MAX_CUT * self._span))
            and all(abs(math.remainder(value, step)) <= slack for value in multiples)
            for step, multiples in self._steps(found, start)
        )

    def _steps(self, found: float, start: float) -> Iterator[tuple[float, list[float]]]:
        """Each step that a device may have, with the values that would be multiples of it.

        The steps are round numbers, and equal parts of the span, as in a drive that takes whole hertz up to 60.
        """
        if not self._span:
            return
        decade = 10.0 ** math.floor(math.log10(self._tolerance * self._span))
        for digit in (1, 2, 2.5, 5, 10, 20, 25, 50):
            if self._tolerance * self._span < digit * decade <= _MAX_STEP * self._span:
                yield digit * decade, [found, *self._positions]
        # One of so many steps would fit almost any single value, so they need a second.
        values = [value - self._low for value in (found, *(self._positions or [start]))]
        for parts in range(round(1 / _MAX_STEP), round(1 / self._tolerance)):
            yield self._span / parts, values
