"""What a running controller can be asked to do. Each operation runs on the thread of its connection."""

import math
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from crossloop.blocks.laws.loop import REASONS
from crossloop.errors import InputError, Refused, suggest
from crossloop.runtime.control.server import Binary, Operation
from crossloop.runtime.program import status
from crossloop.runtime.program.commands import parse_command
from crossloop.runtime.program.program import Program
from crossloop.runtime.program.signals import NOW
from crossloop.runtime.scan.scan import Scan
from crossloop.runtime.state.audit import Audit
from crossloop.runtime.state.online_change import differences, edited_project, plan_swap, swap_in
from crossloop.runtime.state.retention import Retention
from crossloop.runtime.system.clock import Clock

_OLDEST_COMMAND = 5.0
_LARGEST_REPLY = 2 << 20
# A move by hand is confirmed only once a scan has sent it, unless that is longer than this away.
_LONGEST_WAIT_FOR_A_SCAN = 2.0


class Service:
    def __init__(self, scan: Scan, retention: Retention, audit: Audit, clock: Clock, denied: Sequence[str]) -> None:
        self.scan, self.clock, self.audit = scan, clock, audit
        self._retention, self._denied, self._started = retention, list(denied), clock.now()
        self._changing = threading.Lock()
        self._generations: WeakKeyDictionary[Program, int] = WeakKeyDictionary()
        self._numbers = count(1)

    def operations(self) -> dict[str, Operation]:
        served = (self.status, self.get, self.set, self.samples, self.project, self.reload, self.retune, self.note)
        return {operation.__name__: operation for operation in served}

    def status(self, session: ExitStack, loops: bool = True) -> dict[str, Any]:
        _, _, program, image = self.scan.snapshots.latest
        project, trouble = program.project, self._retention.trouble
        return {
            "project": project.name,
            "file": str(project.path),
            "pid": os.getpid(),
            "period": project.period,
            "uptime": self.clock.now() - self._started,
            "scan": self.scan.timing.summary() | {"stalled": self.scan.stalled, "not_permitted": self._denied},
            "devices": {
                name: {"protocol": device.protocol, "endpoint": device.endpoint, **asdict(link.health())}
                for name, link in self.scan.controller.links.items()
                if (device := project.devices.get(name))
            },
            "handshake": status.handshake_status(program, image),
            "loops": {name: status.loop_status(program, image, name) for name in project.loops if loops},
            "decouplers": {name: status.decoupler_status(program, image, name) for name in project.decouplers if loops},
            "warnings": [*filter(None, [trouble]), *status.block_warnings(program, image)],
        }

    def get(self, session: ExitStack, paths: Sequence[str]) -> dict[str, dict[str, Any]]:
        _, _, program, image = self.scan.snapshots.latest
        readings = {}
        for path in paths:
            if path.startswith(("scan.", "devices.")):
                value = _look_up(self.status(session, loops=False), path)
                readings[path] = {"value": value, "quality": "good", "age": 0.0, "unit": ""}
            else:
                readings[path] = program.signals.find(path).reading(image, self.clock.now())
                if self.scan.stalled:
                    readings[path]["quality"] = "bad"
        return readings

    def set(
        self, session: ExitStack, command: Mapping[str, object], user: str, way: str, sent: float
    ) -> dict[str, Any]:
        controller = self.scan.controller

        def apply() -> dict[str, dict[str, object]]:
            if (age := self.clock.now() - sent) > _OLDEST_COMMAND:
                raise Refused(f"the command took {age:.0f} s to reach the scan, so nothing was changed")
            return controller.set(command)

        parse_command(controller.program, command)  # A misspelt path is looked up here, not at the scan's expense.
        changes = self.scan.between_scans(apply)
        waiting = any(path.endswith(".mv") for path in command) and not self._await_scan()
        warning = "the mv moves at the next scan, and not at all if the controller is stopped before then"
        return self._confirm(user, way, changes, [warning] * waiting)

    def samples(self, session: ExitStack, after: int, paths: Sequence[str] | None) -> Binary:
        latest = self.scan.snapshots.latest
        found = self.scan.snapshots.after(after) if after >= 0 else [latest]
        program = found[0].program if found else latest.program
        slots: Any = slice(None)
        if paths:
            signals = [program.signals.find(path) for path in paths]
            slots = np.array([*(one.slot for one in signals), *(one.quality for one in signals), NOW])
        width = len(slots) if paths else program.visible
        found = found[: _LARGEST_REPLY // (8 * width) + 1]
        table = np.empty((len(found), 1 + width))
        for row, snapshot in zip(table, found, strict=True):
            row[0], row[1:] = snapshot.time, snapshot.image[slots]
        first, last = (found[0].sequence, found[-1].sequence) if found else (after + 1, after)
        return Binary(
            {"generation": self._generation(program), "first": first, "last": last, "width": width}, table.tobytes()
        )

    def project(self, session: ExitStack) -> dict[str, Any]:
        program = self.scan.snapshots.latest.program
        return {
            "generation": self._generation(program),
            "path": str(program.project.path),
            "data": program.project.data,
        }

    def reload(self, session: ExitStack, user: str, way: str, dry_run: bool = False) -> dict[str, Any]:
        with self._one_change_at_a_time():
            base = edited_project(self._retention.base)
            changes = differences(self._retention.base.data, base.data)
            if not changes:
                return {"changes": {}, "warnings": []}
            overlay, warnings = self._retention.overlay.fitted_to(base)
            swap = plan_swap(self.scan.controller, base, overlay)
            warnings += [f"{path} goes to manual: {REASONS['rewired']}" for path in swap.rewired]
            if dry_run:
                return {"changes": changes, "warnings": warnings}
            swap_in(self.scan, self._retention, self.clock, swap, (base, overlay), {})
        return self._confirm(user, way, changes, warnings)

    def retune(
        self,
        session: ExitStack,
        decouplers: Mapping[str, Any],
        model: Mapping[str, Any] | None,
        command: Mapping[str, object],
        user: str,
        way: str,
    ) -> dict[str, Any]:
        """Put these decoupler tables, this model and these settings into service, all between the same two scans."""
        with self._one_change_at_a_time():
            before, base = self.scan.snapshots.latest, self._retention.base
            overlay = self._retention.overlay.adding(base, decouplers, model)
            swap = plan_swap(self.scan.controller, base, overlay)
            swap_in(self.scan, self._retention, self.clock, swap, (base, overlay), command)
            after = self.scan.snapshots.latest
        changes = differences(before.program.project.data, after.program.project.data)
        for path in command:
            old, new = (one.program.signals[path].value(one.image) for one in (before, after))
            changes[path] = {"old": old, "new": new}
        return self._confirm(user, way, changes)

    def note(self, session: ExitStack, changes: Mapping[str, Mapping[str, Any]], user: str, way: str) -> None:
        """Add to the audit trail a change that was made outside the scan, such as an alarm's acknowledgement."""
        self.audit.record(user, way, changes)

    def _generation(self, program: Program) -> int:
        return self._generations.get(program) or self._generations.setdefault(program, next(self._numbers))

    def _await_scan(self) -> bool:
        """Whether a scan has run. A second one shows that its write has had its time."""
        scans, deadline = self.scan.timing.scans, self.clock.now() + _LONGEST_WAIT_FOR_A_SCAN
        while self.scan.timing.scans < scans + 2 and self.clock.now() < deadline:
            self.clock.sleep(0.005)
        return self.scan.timing.scans > scans

    def _confirm(
        self, user: str, way: str, changes: Mapping[str, Mapping[str, Any]], warnings: Sequence[str] = ()
    ) -> dict[str, Any]:
        """A change is acknowledged only after it is on disk."""
        self._retention.save(self.scan.snapshots)
        plain = {path: {key: _plain(value) for key, value in change.items()} for path, change in changes.items()}
        self.audit.record(user, way, plain)
        return {"changes": plain, "warnings": [*warnings, *filter(None, [self._retention.trouble])]}

    @contextmanager
    def _one_change_at_a_time(self) -> Iterator[None]:
        if not self._changing.acquire(blocking=False):
            raise Refused("another online change is in progress")
        try:
            yield
        finally:
            self._changing.release()


def _plain(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _look_up(document: Any, path: str) -> Any:
    for key in path.split("."):
        if not isinstance(document, dict) or key not in document:
            raise InputError(
                f"there is no signal '{path}'; {suggest(key, document if isinstance(document, dict) else ())}"
            )
        document = document[key]
    return document
