"""What virtual and real time have in common: a plant and a controller that can be set, left to run, and read."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter

from crossloop.config.document import Document
from crossloop.config.duration import parse_duration
from crossloop.config.endpoint import LinkFault
from crossloop.config.project import Project
from crossloop.config.scenario import Scenario, Value
from crossloop.errors import InputError, Refused
from crossloop.sim.paths import Paths
from crossloop.sim.timeline import Timeline
from crossloop.sim.trace import SAME_TIME, Column, Trace

_HAND_OVER_SCANS = 6
"""Scans, beyond the beats of listening and of asking: to see the PLC alive, to ask, to be answered, and to initialise
the outputs."""


class Bench(ABC):
    """A plant and its controller, for a test to drive.

    A signal is named by its path, such as `level`, `loops.level.sp` or `plant.level`. A duration is a number of
    seconds, or a text such as "500ms". An unknown path or a wrong duration raises `InputError`.
    """

    def __init__(self, paths: Paths, interval: float) -> None:
        self.paths, self.project = paths, paths.project
        self.interval = interval
        """The time between two samples."""
        self._columns: dict[str, Column] = {}

    @property
    @abstractmethod
    def time(self) -> float:
        """The seconds since the bench was ready."""

    @abstractmethod
    def get(self, path: str) -> Any:
        """Return the present value of a signal: a number in its engineering unit, a bool, or a word such as a mode."""

    @abstractmethod
    def quality(self, path: str) -> str:
        """Return the present quality of a signal: "good", "uncertain" or "bad"."""

    @abstractmethod
    def set(self, values: Mapping[str, Value]) -> None:
        """Change signals of the controller and the plant together. `values` maps each path to its new value.

        If a value is wrong or is not allowed now, this raises `InputError` or `Refused`, and nothing is changed.
        """

    @abstractmethod
    def inject(self, device: str | None, fault: LinkFault) -> None:
        """Start a link fault that has been validated. Tests call `fault`."""

    @abstractmethod
    def clear_faults(self) -> None:
        """End every link fault."""

    @abstractmethod
    def step(self) -> None:
        """Take a sample, and let time pass until the next is due."""

    @property
    @abstractmethod
    def trace(self) -> Trace:
        """The samples since `record` was last called. `trace[path]` and `trace.times` (seconds) are numpy arrays."""

    @abstractmethod
    def _begin_trace(self) -> None: ...

    def record(self, *paths: str) -> None:
        """Discard the trace, and begin a new one. It has the signals that are recorded by default, and these paths."""
        self._columns = {path: self.paths.column(path) for path in (*self.paths.usual(), *paths)}
        self._begin_trace()

    def fault(self, kind: str, device: str | None = None, **details: object) -> None:
        """Start a fault on the link to a device, as in `fault("disconnect", duration="1s")`.

        `kind` and `details` are the keys that the fault has in a scenario file. `device` may be left out if the project
        has only one. An unknown kind, key or device raises `InputError`.
        """
        document = Document("", "fault")
        fault = document.validate(TypeAdapter(LinkFault), {"kind": kind, **details})
        document.finish()
        assert fault is not None
        self.inject(device, fault)

    def run(self, duration: float | str) -> None:
        """Let the plant and the controller run for this duration."""
        self.run_until(self.time + seconds(duration))

    def run_until(self, end: float) -> None:
        """Let the plant and the controller run until `time` reaches `end`, in seconds."""
        while self.time < end - SAME_TIME:
            self.step()

    def wait_until(self, condition: Callable[[], object], within: float | str) -> float:
        """Run until `condition()` is true, and return the seconds that this took.

        The condition is checked at once, and then after each sample. Raises `TimeoutError` if it is still false after
        the duration `within`.
        """
        start, limit = self.time, seconds(within)
        while not condition():
            if self.time - start >= limit - SAME_TIME:
                raise TimeoutError(f"the condition did not come true within {limit:g} s")
            self.step()
        return self.time - start

    def play(self, scenario: Scenario, record: Iterable[str] = (), watch: Callable[[], None] | None = None) -> Trace:
        """Play a scenario's events on a bench that is still at time 0, and return the trace.

        `record` names more paths to record, and `watch` is called after each sample. Expectations are not checked.
        """
        table = scenario.table
        self.record(*table.record, *(path for event in table.at for path in event.set), *record)
        timeline, due = Timeline(table.at, self), -math.inf
        while (time := self.time) <= table.duration + SAME_TIME:
            if time >= due:
                try:
                    timeline.apply(time)
                except (InputError, Refused) as error:
                    raise type(error)(f"{scenario.path or scenario.name}: at {time:.6g} s: {error}") from None
                due = timeline.due
            self.step()
            if watch is not None:
                watch()
        return replace(self.trace, ramps=table.ramps())


def lead_in(project: Project) -> int:
    """The scans before time 0, in which the loops initialise from their outputs."""
    # A loop behind a block or an inner loop learns a scan later that it is followed.
    outer = max((_inner_loops(project, name) for name in project.loops), default=0)
    if project.handshake:
        return 2 * project.handshake.beats + _HAND_OVER_SCANS + (2 if project.elements else 0) + outer
    return (2 if project.elements else 1) + outer


def _inner_loops(project: Project, name: str) -> int:
    count = 0
    while inner := project.loops[name].inner:
        count, name = count + 1, inner
    return count


def seconds(duration: float | str) -> float:
    try:
        return parse_duration(duration)
    except ValueError as error:
        raise InputError(str(error)) from None
