"""Inputs that are bad although the device gives a valid number: they stand still, or they jump."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from crossloop.blocks.core.quality import BAD
from crossloop.config.duration import format_duration
from crossloop.config.tags import Tag
from crossloop.drivers.driver import Problems
from crossloop.drivers.link import Delivery


@dataclass
class _Watched:
    position: int
    tag: Tag
    last: float = math.nan
    changed_at: float = math.nan
    credible: float = math.nan
    readings_since: int = 0
    """Since the last credible one. The process may have moved by `max_jump` in each."""

    def problem(self, value: float, time: float) -> str:
        tag = self.tag
        if value != self.last:
            self.last, self.changed_at = value, time
        if tag.max_jump and abs(value - self.credible) > tag.max_jump * self.readings_since:
            return f"it jumped from {self.credible:g} to {value:g}, and its `max_jump` is {tag.max_jump:g}"
        self.credible, self.readings_since = value, 0
        if tag.frozen_after and time - self.changed_at >= tag.frozen_after:
            return (
                f"it has stood at {value:g} for longer than its `frozen_after` of {format_duration(tag.frozen_after)}"
            )
        return ""


class Plausibility:
    def __init__(self, inputs: Iterable[Tag]) -> None:
        self.watched = [_Watched(n, tag) for n, tag in enumerate(inputs) if tag.frozen_after or tag.max_jump]

    def judge(self, delivery: Delivery, problems: Problems) -> None:
        """Mark each implausible input of a new reading as bad, and add the cause to `problems`."""
        for one in self.watched:
            one.readings_since += 1
            if delivery.quality[one.position] == BAD:
                continue
            if problem := one.problem(float(delivery.values[one.position]), delivery.time):
                delivery.quality[one.position], problems[one.position] = BAD, problem

    def note_gap(self) -> None:
        """After a lost link the process may be anywhere."""
        for one in self.watched:
            one.credible = math.nan
