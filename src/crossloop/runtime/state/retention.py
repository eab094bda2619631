"""What a restart brings back: settings, applied tunings and the small blocks' state. An mv is read back instead.

A setting is kept together with the value that the project file had for it. If the file still has that value, the
retained one wins; if the file has been edited since, the file wins. So the later decision always does.
"""

import logging
import math
import threading
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from crossloop.blocks.core.declaration import Array, Kind, layout_of, per_kind
from crossloop.blocks.core.function import Block
from crossloop.blocks.laws.loop import MANUAL, REASONS, REWIRED
from crossloop.config.duration import format_duration
from crossloop.config.parameters import format_value, parse_value
from crossloop.config.project import Project
from crossloop.errors import Refused
from crossloop.runtime.program.commands import Changes, check_values, live_values
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.program.program import Program, differs
from crossloop.runtime.scan.snapshots import Snapshots
from crossloop.runtime.state import store
from crossloop.runtime.state.overlay import Overlay
from crossloop.runtime.system.clock import Clock

log = logging.getLogger("crossloop.runtime")


class Retention:
    def __init__(self, folder: Path, base: Project, clock: Clock) -> None:
        self.base, self.overlay = base, Overlay()
        """The project file, and the tunings over it. Change them only while holding `lock`."""
        self.lock = threading.RLock()
        self.trouble: str | None = None
        self._folder, self._clock = folder, clock

    def restore(self) -> Program:
        """The program as it last ran, as far as the project file still agrees."""
        content = store.load(self._folder, self._clock.wall())
        if content and (reason := self._reason_to_set_aside(content)):
            store.set_aside(self._folder, store.COPIES, reason, self._clock.wall())
            content = None
        if not content:
            return compile_project(self.base)
        self.overlay, warnings = Overlay(**content["tunings"]).fitted_to(self.base)
        for warning in warnings:
            log.warning("%s", warning)
        program = compile_project(self.overlay.on(self.base))
        count = _restore_settings(program, content["settings"])
        _restore_loops(program, content["loops"])
        _restore_blocks(program, content["blocks"])
        if count or self.overlay.decouplers:
            tuned = "".join(f", and the tuning of decouplers.{name}" for name in self.overlay.decouplers)
            log.info("restored %d retained setting%s%s, from %s", count, "s" * (count != 1), tuned, self._folder)
        return program

    def save(self, snapshots: Snapshots) -> None:
        """Never raises: a full disk must not stop control. `trouble` then says what is wrong."""
        with self.lock:
            _, _, program, image = snapshots.latest
            content = {
                "project": _identity(self.base),
                "time": self._clock.wall(),
                "tunings": asdict(self.overlay),
                "settings": _settings(program, image),
                "loops": _loops(program, image),
                "blocks": _blocks(program, image),
            }
            before, self.trouble = self.trouble, None
            try:
                store.save(self._folder, content)
            except OSError as error:
                self.trouble = f"changes will not survive a restart: {self._folder}: {error.strerror}"
            if self.trouble != before:
                log.warning("%s", self.trouble or "the retained state can be saved again")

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


def _formatted(program: Program, path: str, image: Array) -> Any:
    signal = program.signals[path]
    value = format_value(signal.field, float(image[signal.slot]))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _settings(program: Program, image: Array) -> dict[str, Any]:
    paths, slots = program.setting_slots
    changed = [paths[i] for i in np.flatnonzero(differs(image[slots], program.initial[slots]))]
    return {
        path: {"value": _formatted(program, path, image), "file": _formatted(program, path, program.initial)}
        for path in changed
    }


def _restore_settings(program: Program, settings: dict[str, Any]) -> int:
    handshake = program.project.handshake
    changes: Changes = {}
    for path, entry in settings.items():
        if path not in program.signals or not program.signals[path].writable or entry["value"] is None:
            continue
        if path == "handshake.enabled" and handshake and handshake.resume == "operator":
            continue
        if (written := _formatted(program, path, program.initial)) != entry["file"]:
            if written != entry["value"]:
                log.info("%s has been edited in the project file, so the retained %s is dropped", path, entry["value"])
            continue
        owner, _, name = path.rpartition(".")
        changes.setdefault(owner, {})[name] = entry["value"]
    return sum(_restore_instance(program, owner, given) for owner, given in changes.items())


def _restore_instance(program: Program, path: str, given: dict[str, Any]) -> int:
    fields = layout_of(program.placed[path].instance.kind).fields
    try:
        values = {name: parse_value(fields[name], value) for name, value in given.items()}
        check_values(program, path, {**live_values(program, path), **values})
    except (ValueError, Refused) as error:
        log.warning("the retained settings of %s no longer fit the project file, and are dropped: %s", path, error)
        # A loop must not go on by itself to a set point that the operator had left behind.
        values = {"mode": MANUAL} if path.startswith("loops.") else {}
    for name, value in values.items():
        program.image[program.slot(path, name)] = value
    return len(values)


def _loops(program: Program, image: Array) -> dict[str, Any]:
    kept = {}
    for name, loop in program.project.loops.items():
        reason, deselected, mv = (
            float(image[program.slot(f"loops.{name}", field)]) for field in ("shed_reason", "deselected", "mv")
        )
        kept[name] = {
            "pv": loop.pv,
            "mv": loop.mv,
            "shed": list(REASONS)[int(reason)],
            "parked": mv if deselected else None,
        }
    return kept


def _restore_loops(program: Program, kept: dict[str, Any]) -> None:
    """A loop that was rewired or renamed meanwhile starts in manual, as after a reload. One that shed says why."""
    driven = {one["mv"] for one in kept.values()} - {None}
    for name, loop in program.project.loops.items():
        placed, one = program.placed[f"loops.{name}"], kept.get(name)
        rewired = (one["pv"], one["mv"]) != (loop.pv, loop.mv) if one else loop.mv in driven
        if rewired:
            program.image[[placed.slot("mode"), placed.slot("shed_reason")]] = MANUAL, REWIRED
        elif one and one["parked"] is not None:
            program.image[[placed.slot("deselected"), placed.slot("mv")]] = 1, one["parked"]
        elif one and one["shed"] in ("taken over", "pv went bad", "rewired"):
            program.image[placed.slot("shed_reason")] = list(REASONS).index(one["shed"])


@per_kind
def _own_state(kind: type[Kind]) -> list[str]:
    fields = layout_of(kind).named("state", "output")
    return [name for name, field in fields.items() if name not in layout_of(Block).fields and not field.length]


def _blocks(program: Program, image: Array) -> dict[str, Any]:
    blocks = {}
    for name, block in program.project.blocks.items():
        state = {field: float(image[program.slot(f"blocks.{name}", field)]) for field in _own_state(block.kind)}
        blocks[name] = {"kind": block.kind.__name__, "state": {k: v for k, v in state.items() if math.isfinite(v)}}
    return blocks


def _restore_blocks(program: Program, blocks: dict[str, Any]) -> None:
    for name, block in program.project.blocks.items():
        if (kept := blocks.get(name)) and kept["kind"] == block.kind.__name__:
            for field in kept["state"].keys() & set(_own_state(block.kind)):
                program.image[program.slot(f"blocks.{name}", field)] = kept["state"][field]
