"""A link's health, and its log: one line for each change of state, however long the state lasts.

The worker notes a change while it holds the lock that the scan also takes, and logs it with `flush` after letting go.
"""

import logging
from collections.abc import Sequence

from crossloop.drivers.driver import Problems
from crossloop.drivers.link import LinkHealth

log = logging.getLogger(__package__)

_MAX_NAMES_LOGGED = 5


class Journal:
    def __init__(self, name: str, endpoint: str, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.errors = 0
        self.dropped_writes = 0
        self._title = f"device {name} ({endpoint})"
        self._inputs, self._outputs = inputs, outputs
        self._reason = LinkHealth().reason  # empty while online
        self._connects = 0
        self._problems: dict[str, str] = {}
        self._lines: list[tuple[int, str]] = []

    def health(self, round_trip: float, discarded: int) -> LinkHealth:
        return LinkHealth(
            online=not self._reason,
            reason=self._reason,
            tag_problems=self._problems,
            reconnects=max(self._connects - 1, 0),
            errors=self.errors + discarded,
            dropped_writes=self.dropped_writes,
            round_trip=round_trip,
        )

    def online(self, input_problems: Problems, output_problems: Problems) -> None:
        if self._reason:
            self._reason = ""
            self._connects += 1
            self._lines.append((logging.INFO, "is online"))
        if input_problems or output_problems or self._problems:
            problems = {self._inputs[position]: reason for position, reason in input_problems.items()}
            problems |= {self._outputs[position]: reason for position, reason in output_problems.items()}
            if new := [name for name in problems if name not in self._problems]:
                self._lines.append((logging.WARNING, f"has trouble with {_some(new)}: {problems[new[0]]}"))
            if mended := [name for name in self._problems if name not in problems]:
                self._lines.append((logging.INFO, f"has no more trouble with {_some(mended)}"))
            self._problems = problems

    def lost(self, reason: str) -> None:
        if reason != self._reason:
            self._lines.append((logging.WARNING, f"{'is offline' if self._reason else 'is lost'}: {reason}"))
        self._reason, self._problems = reason, {}
        self.errors += 1

    def closed(self) -> None:
        self._reason = "closed"

    def flush(self) -> None:
        while self._lines:
            level, line = self._lines.pop(0)
            log.log(level, "%s %s", self._title, line)


def _some(names: list[str]) -> str:
    more = len(names) - _MAX_NAMES_LOGGED
    return ", ".join(names[:_MAX_NAMES_LOGGED]) + (f" and {more} more" if more > 0 else "")
