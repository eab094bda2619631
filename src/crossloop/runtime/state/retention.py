"""Keeping a controller's state on disk, and starting from it."""

import logging
import threading
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypedDict, cast

from crossloop.config.duration import format_duration
from crossloop.config.parameters import parse_value
from crossloop.config.project import Project
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.program.program import Program
from crossloop.runtime.replies import Change
from crossloop.runtime.scan.snapshots import Snapshots
from crossloop.runtime.state import store
from crossloop.runtime.state.last_run import LastRun, last_run, resume_shed
from crossloop.runtime.state.overlay import Overlay, Tuning
from crossloop.runtime.state.retained import Retained, from_format_1, resume, retain
from crossloop.runtime.state.signature import signature_of
from crossloop.runtime.system.clock import Clock

log = logging.getLogger("crossloop.runtime")


class Verdict(TypedDict):
    """What has become of a tuning, for its result in the history and for the audit trail."""

    id: int
    update: dict[str, Any]
    """The keys of the result that change."""
    user: str
    way: str
    changes: dict[str, Change]


@dataclass
class Unsettled:
    """A tuning whose fate is not yet in the history. `verdict` is what holds if the controller restarts now."""

    verdict: Verdict
    undo: Tuning | None = None
    """While it is on trial, the state is saved as it would be after this, so that a restart goes back."""


class Retention:
    """Change `base`, `overlay` and `unsettled` only while holding `lock`, since they are saved together."""

    def __init__(self, folder: Path, base: Project, clock: Clock) -> None:
        self.base, self.overlay = base, Overlay()
        """The project file, and the tunings over it."""
        self.unsettled: dict[int, Unsettled] = {}
        self.lock = threading.RLock()
        self.trouble: str | None = None
        self.unclean_end = False
        """The last run did not stop in order."""
        self.stopped = False
        """This run has stopped in order."""
        self.folder, self._clock = folder, clock
        self._signature = base, signature_of(base)

    def restore(self) -> Program:
        """The program as it last ran, as far as the project file still agrees."""
        version, content = store.load(self.folder, self._clock.wall())
        run = content.get("last_run", LastRun(clean=True, shed="none"))
        self.unclean_end = not run["clean"]
        program = self._program_from(version, content)
        resume_shed(program, run)
        return program

    def _program_from(self, version: int, content: dict[str, Any]) -> Program:
        if content and (reason := self._reason_to_set_aside(content)):
            store.set_aside(self.folder, store.COPIES, reason, self._clock.wall())
            content = {}
        if not content:
            return compile_project(self.base)
        if version == 1:
            content = from_format_1(content, self.base)
        self.unsettled = {verdict["id"]: Unsettled(verdict) for verdict in content["verdicts"]}
        self.overlay, warnings = Overlay(**content["tunings"]).fitted_to(self.base)
        for warning in warnings:
            log.warning("%s", warning)
        program = compile_project(self.overlay.on(self.base))
        count = resume(program, cast(Retained, content))
        if count or self.overlay.decouplers:
            tuned = "".join(f", and the tuning of decouplers.{name}" for name in self.overlay.decouplers)
            settings = "1 retained setting" if count == 1 else f"{count} retained settings"
            log.info("restored %s%s, from %s", settings, tuned, self.folder)
        return program

    def save(self, snapshots: Snapshots) -> None:
        """Never raises: a full disk must not stop control. `trouble` then says what is wrong."""
        with self.lock:
            before, self.trouble = self.trouble, None
            try:
                store.save(self.folder, self._content(snapshots))
            except OSError as error:
                self.trouble = f"changes will not survive a restart: {self.folder}: {error.strerror}"
            if self.trouble != before:
                log.warning("%s", self.trouble or "the retained state can be saved again")

    def _content(self, snapshots: Snapshots) -> dict[str, Any]:
        _, _, program, image = snapshots.latest
        overlay, image = self.overlay, image.copy()
        for undo in filter(None, [one.undo for one in self.unsettled.values()]):
            overlay = overlay.adding(self.base, undo)
            for path, value in undo["settings"].items():
                image[program.signals[path].slot] = parse_value(program.signals[path].field, value)
        if self._signature[0] is not self.base:
            self._signature = self.base, signature_of(self.base)
        return {
            "project": _identity(self.base),
            "time": self._clock.wall(),
            "last_run": last_run(program, image, self.stopped),
            "tunings": asdict(overlay),
            "verdicts": [one.verdict for one in self.unsettled.values()],
            **retain(program, image, self._signature[1]),
        }

    def _reason_to_set_aside(self, content: dict[str, Any]) -> str | None:
        theirs, ours, age = content["project"], _identity(self.base), self._clock.wall() - content["time"]
        if theirs["name"] != ours["name"]:
            return f"it belongs to another project, '{theirs['name']}'"
        for device, host in theirs["hosts"].items():
            if ours["hosts"].get(device, host) != host:
                return f"it was made with the device '{device}' at {host}, which may be another plant"
        if age > (limit := self.base.runtime.retain_for):
            return f"it is {format_duration(age)} old, and runtime.retain_for is {format_duration(limit)}"
        return None


def _identity(project: Project) -> dict[str, Any]:
    """With the hosts, so that what was tried on the simulator does not follow a project to the real rig."""
    hosts = {name: device.host or "a serial port" for name, device in project.devices.items()}
    return {"name": project.name, "hosts": hosts}
