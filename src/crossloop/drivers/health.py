"""A link's health, and the messages for its log: one for each change of state, however long the state lasts."""

import logging
from collections import deque
from collections.abc import Sequence

from crossloop.drivers.driver import Problems
from crossloop.drivers.link import LinkHealth

_MAX_NAMES_LOGGED = 5
_MAX_MESSAGES = 8  # A step adds three at most. The simulation never takes them.


class HealthRecord:
    def __init__(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.errors = self.dropped_writes = self._connects = 0
        self.round_trip = 0.0
        self.reason = LinkHealth().reason  # empty while online
        self.problems: dict[str, str] = {}
        self.messages: deque[tuple[int, str]] = deque(maxlen=_MAX_MESSAGES)
        """Each with its level. The worker logs them when it no longer holds the lock that the scan also takes."""
        self._inputs, self._outputs = inputs, outputs

    def report(self, discarded: int = 0) -> LinkHealth:
        counts = max(self._connects - 1, 0), self.errors + discarded, self.dropped_writes
        return LinkHealth(not self.reason, self.reason, self.problems, *counts, self.round_trip)

    def note_online(self, input_problems: Problems, output_problems: Problems) -> None:
        if self.reason:
            self.reason = ""
            self._connects += 1
            self.messages.append((logging.INFO, "is online"))
        if input_problems or output_problems or self.problems:
            problems = {self._inputs[position]: reason for position, reason in input_problems.items()}
            problems |= {self._outputs[position]: reason for position, reason in output_problems.items()}
            if new := [name for name in problems if name not in self.problems]:
                self.messages.append((logging.WARNING, f"has trouble with {_some(new)}: {problems[new[0]]}"))
            if cleared := [name for name in self.problems if name not in problems]:
                self.messages.append((logging.INFO, f"has no more trouble with {_some(cleared)}"))
            self.problems = problems

    def note_loss(self, reason: str) -> None:
        if reason != self.reason:
            self.messages.append((logging.WARNING, f"{'is offline' if self.reason else 'is lost'}: {reason}"))
        self.reason, self.problems = reason, {}
        self.errors += 1


def _some(names: list[str]) -> str:
    more = len(names) - _MAX_NAMES_LOGGED
    return ", ".join(names[:_MAX_NAMES_LOGGED]) + (f" and {more} more" if more > 0 else "")
