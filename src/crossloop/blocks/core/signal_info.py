"""What is known of a signal besides its value: its range, its unit and its description."""

import math
from collections.abc import Iterable
from typing import NamedTuple


class SignalInfo(NamedTuple):
    range: tuple[float, float] | None = None
    """The engineering span, from low to high. It is finite, and its ends differ."""
    unit: str = ""
    description: str = ""

    @property
    def span(self) -> float | None:
        """The width of the range."""
        return self.range[1] - self.range[0] if self.range else None

    def scaled(self, gain: float, bias: float = 0.0) -> "SignalInfo":
        """Of gain·signal + bias. That may be a conversion, so the unit is lost unless the value stays the same."""
        if (gain, bias) == (1, 0):
            return self
        return SignalInfo(range_around(gain * end + bias for end in self.range or ()))


def range_around(numbers: Iterable[float]) -> tuple[float, float] | None:
    """The narrowest range that holds these numbers, or None if they make no range."""
    ends = sorted(number + 0.0 for number in numbers)  # The sum turns −0 into 0.
    return (ends[0], ends[-1]) if ends and all(map(math.isfinite, ends)) and ends[0] < ends[-1] else None


def common_text(texts: Iterable[str]) -> str:
    """The text that all agree on, or an empty one."""
    distinct = set(texts)
    return distinct.pop() if len(distinct) == 1 else ""
