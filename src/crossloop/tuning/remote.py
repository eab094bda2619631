"""The caller's end of an experiment that runs inside a controller's scan."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any, NamedTuple, cast

from crossloop.errors import Refused
from crossloop.runtime.control.client import BaseClient
from crossloop.runtime.experiment.hold import LEASE, Bounds
from crossloop.runtime.experiment.patterns import Notes, Pattern
from crossloop.runtime.experiment.service import ExperimentState
from crossloop.runtime.experiment.signals import RandomSignals
from crossloop.runtime.replies import Activity
from crossloop.tuning.backend import Backend
from crossloop.tuning.request import INTERRUPTED, Stop

_RELEASE_PERIODS = 30


class Played(NamedTuple):
    rows: list[list[float]]
    notes: Notes
    ended: str | None


class RemoteExperiment:
    def __init__(self, backend: Backend, client: BaseClient, activity: Activity, period: float, stop: Stop) -> None:
        self.activity = activity
        """For others to see. The controller hears of a change at the next poll."""
        self._backend, self._client, self._period, self._stop = backend, client, period, stop
        self._lock, self._has_begun = threading.Lock(), False

    @contextmanager
    def begun(self, timeout: float) -> Iterator[None]:
        """Raises Refused if it cannot begin."""
        self._call("experiment_begin", activity=self.activity, timeout=timeout)
        self._has_begun = True
        with self._backend.renewing(self._renew_lease):
            yield

    def carry_out(self, command: Pattern | RandomSignals | Bounds, tick: Callable[[float], None]) -> Played:
        """`tick` is told the plant's time since the experiment began."""
        rows: list[list[float]] = []
        try:
            if isinstance(command, Bounds):
                self._call("experiment_hold", bounds=command)
                return Played(rows, {}, None)
            if isinstance(command, RandomSignals):
                self._call("experiment_excite", signals=asdict(command))
            else:
                self._call("experiment_play", kind=type(command).__name__, pattern=asdict(command))
            while True:
                self._backend.wait()
                state = self._poll(samples=True)
                rows += state["rows"]
                if not state["playing"]:
                    return Played(rows, state["notes"], state["ended"])
                if rows:
                    tick(rows[-1][0])
        except Refused as refusal:
            return Played(rows, {}, str(refusal))

    def release(self, reason: str | None) -> str | None:
        """Hand the loops back, and keep them reserved. Gives the reason for an abort, if there has been one."""
        deadline = time.monotonic() + LEASE + _RELEASE_PERIODS * self._period
        try:
            self._call("experiment_release", reason=reason)
            while not (state := self._poll(samples=False))["released"] and time.monotonic() < deadline:
                self._backend.wait()
        except Refused as refusal:
            return reason or str(refusal)
        return state["ended"]

    def finish(self, outcome: str, reason: str) -> None:
        """Give the loops up, if it has begun."""
        if self._has_begun:
            aborted = outcome == "aborted"
            self.release(reason if aborted else None)
            with suppress(Refused):
                self._call("experiment_finish", outcome=f"aborted: {reason}" if aborted else outcome)

    def _renew_lease(self) -> None:
        with suppress(Refused):
            self._poll(samples=False)

    def _poll(self, samples: bool) -> ExperimentState:
        if self._stop():
            self._call("experiment_release", reason=INTERRUPTED)
        return cast(ExperimentState, self._call("experiment_poll", activity=self.activity, samples=samples))

    def _call(self, op: str, **arguments: Any) -> Any:
        with self._lock:
            return self._client.call(op, **arguments)
