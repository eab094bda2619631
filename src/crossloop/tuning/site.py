"""Where a procedure is carried out: on a running controller, or in virtual time."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from crossloop.config.loader import from_data
from crossloop.config.project import Project
from crossloop.errors import Refused
from crossloop.runtime.control.client import Client
from crossloop.runtime.experiment.hold import LEASE, Bounds
from crossloop.runtime.experiment.patterns import Notes, Pattern
from crossloop.runtime.experiment.trial import Terms
from crossloop.tuning.request import Progress, Stop

About = dict[str, Any]
Tuning = Mapping[str, Any]
Tick = Callable[[float], None]
"""Is told the plant's time since the experiment, or the trial, began."""

INTERRUPTED = "it was interrupted"
_POLL = 0.03
_RELEASE_PERIODS = 30


class Played(NamedTuple):
    rows: list[list[float]]
    notes: Notes
    ended: str | None


class Site(Protocol):
    progress: Progress | None
    """For others to see."""

    def project(self) -> Project: ...

    def read(self, paths: Iterable[str]) -> dict[str, Any]: ...

    def begin(self, loops: Sequence[str], about: About, timeout: float) -> None: ...

    def carry_out(self, command: Pattern | Bounds, tick: Tick) -> Played: ...

    def release(self, reason: str | None) -> str | None:
        """Hand the loops back, and keep the claim on them. Gives the reason for an abort, if there has been one."""

    def finish(self, outcome: str) -> None: ...

    def try_out(
        self, loops: Sequence[str], about: About, terms: Terms, new: Tuning, old: Tuning, tick: Tick
    ) -> tuple[str | None, list[str]]:
        """Why the tuning was reverted, if it was; and warnings. Raises Refused only if nothing was changed."""


class LiveSite:
    """While the maths runs, a thread renews the lease. It stops with the process, and so does the experiment."""

    def __init__(self, client: Client, stop: Stop) -> None:
        self.progress: Progress | None = None
        self._client, self._stop, self._lock = client, stop, threading.RLock()
        self._active, self._period = False, 0.0

    def project(self) -> Project:
        running = self._call("project")
        project = from_data(running["data"], Path(running["path"]), "the running project")
        self._period = project.period
        return project

    def read(self, paths: Iterable[str]) -> dict[str, Any]:
        return {path: reading["value"] for path, reading in self._call("get", paths=list(paths)).items()}

    def begin(self, loops: Sequence[str], about: About, timeout: float) -> None:
        self._call("experiment_begin", loops=loops, about=about, timeout=timeout)
        self._active = True

    def carry_out(self, command: Pattern | Bounds, tick: Tick) -> Played:
        rows: list[list[float]] = []
        try:
            if isinstance(command, Bounds):
                self._call("experiment_hold", bounds=command)
                return Played(rows, {}, None)
            self._call("experiment_play", kind=type(command).__name__, pattern=asdict(command))
            while True:
                time.sleep(_POLL)
                state = self._poll(samples=True)
                rows += state["rows"]
                if not state["busy"]:
                    return Played(rows, state["notes"], state["ended"])
                if rows:
                    tick(rows[-1][0])
        except Refused as refusal:
            return Played(rows, {}, str(refusal))

    def release(self, reason: str | None) -> str | None:
        deadline = time.monotonic() + LEASE + _RELEASE_PERIODS * self._period
        try:
            self._call("experiment_release", reason=reason)
            while not (state := self._poll(samples=False))["released"] and time.monotonic() < deadline:
                time.sleep(_POLL)
        except Refused as refusal:
            return reason or str(refusal)
        return state["ended"]  # type: ignore[no-any-return]

    def finish(self, outcome: str) -> None:
        with self._lock, suppress(Refused):
            self._active = False
            self._call("experiment_finish", outcome=outcome)

    def try_out(
        self, loops: Sequence[str], about: About, terms: Terms, new: Tuning, old: Tuning, tick: Tick
    ) -> tuple[str | None, list[str]]:
        warnings = self._call("experiment_trial", loops=loops, about=about, terms=terms, new=new, old=old)
        try:
            while (state := self._poll(samples=False))["busy"]:
                tick(state["elapsed"])
                time.sleep(_POLL)
        except Refused as refusal:
            return None, [*warnings, f"the trial was not seen to its end: {refusal}"]
        return state["ended"], [*warnings, *filter(None, [state["remark"]])]

    def restore(self, loops: Sequence[str], about: About, old: Tuning) -> list[str]:
        return list(self._call("experiment_restore", loops=loops, about=about, old=old))

    @contextmanager
    def kept_alive(self) -> Iterator[None]:
        done = threading.Event()

        def renew() -> None:
            while not done.wait(LEASE / 20):
                with self._lock, suppress(Refused):
                    if self._active:
                        self._poll(samples=False)

        thread = threading.Thread(target=renew, name="lease", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _poll(self, samples: bool) -> dict[str, Any]:
        if self._stop():
            self._call("experiment_release", reason=INTERRUPTED)
        return dict(
            self._call("experiment_poll", progress=asdict(self.progress) if self.progress else {}, samples=samples)
        )

    def _call(self, op: str, **arguments: Any) -> Any:
        with self._lock:
            return self._client.call(op, **arguments)
