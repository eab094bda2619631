"""The retained state: what a restart brings back of a program. An mv is not part of it, since it is read back instead.

A setting is kept together with the value that the project file on disk had for it. From the two, a restart rebuilds the
program as it last ran, and carries that over to the present project file exactly as a reload would.
"""

import logging
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from crossloop.blocks.core.declaration import Array, Field, Kind, layout_of, per_kind
from crossloop.blocks.core.function import Block
from crossloop.blocks.laws.loop import Mode, Reason
from crossloop.config.parameters import format_value, parse_value
from crossloop.config.project import Project
from crossloop.runtime.program.program import Program, differs
from crossloop.runtime.replies import Value
from crossloop.runtime.state.carry_over import LIMITS, MODE_FIELDS, CarryOver, put_in_manual
from crossloop.runtime.state.edits import Noted
from crossloop.runtime.state.signature import LoopSignature, Signature, with_settings
from crossloop.signal_path import BLOCKS, HANDSHAKE, LOOPS, SignalPath

log = logging.getLogger("crossloop.runtime")

LASTING_REASONS = {
    reason.word: reason
    for reason in (Reason.TAKEN_OVER, Reason.PV_WENT_BAD, Reason.REWIRED, Reason.STATE_SET_ASIDE, Reason.SETTINGS_CLASH)
}


class Setting(TypedDict):
    """None stands for a number that is not finite."""

    value: Value | None
    file: Value | None
    stands: NotRequired[bool]
    """The file's value is unknown, as when the file was faulty, so the value stands whatever the file has next."""


class LoopState(TypedDict):
    shed: str
    chosen: NotRequired[bool]
    """A person had put it in manual before it was shed."""
    parked: float | None
    """The mv of a loop in manual that a selector has deselected."""


class BlockState(TypedDict):
    kind: str
    state: dict[str, float]


class Retained(TypedDict):
    signature: Signature
    settings: dict[str, Setting]
    """Only those that differ from the project file, as it is running or as it is on disk."""
    loops: dict[str, LoopState]
    blocks: dict[str, BlockState]


def retain(program: Program, image: Array, signature: Signature, noted: Noted) -> Retained:
    paths, slots = program.setting_slots
    changed = [paths[i] for i in np.flatnonzero(differs(image[slots], program.initial[slots]))]
    return Retained(
        signature=with_settings(signature, program, image),
        settings={
            path: _setting(program, image, path, noted) for path in (*changed, *noted) if path in program.signals
        },
        loops={name: _loop_state(program, image, LOOPS / name) for name in program.project.loops},
        blocks={name: _block_state(program, image, BLOCKS / name) for name in program.project.blocks},
    )


def from_format_1(content: Mapping[str, Any], project: Project) -> dict[str, Any]:
    """Format 1 has only the names of each loop's pv and mv. Its law and its tags are taken to be unchanged."""
    laws = {name: loop.kind.law_name for name, loop in project.loops.items()}
    loops = {
        name: LoopSignature(law=laws.get(name, ""), pv=loop["pv"], mv=loop["mv"])
        for name, loop in content["loops"].items()
    }
    outputs = [mv for loop in loops.values() if (mv := loop["mv"])]
    settings = {
        path: one | {"stands": True} if one["file"] is None and _is_derived_limit(project, SignalPath(path)) else one
        for path, one in content["settings"].items()
    }
    signature = Signature(loops=loops, tags={}, outputs=outputs)
    return {**content, "settings": settings, "signature": signature, "verdicts": []}


def _is_derived_limit(project: Project, path: SignalPath) -> bool:
    """Format 1 knew no range behind a block, so that such a limit has a value is no edit of the file."""
    table = project.data.get("loops", {}).get(path.owner.name, {}) if path.section == LOOPS else None
    return table is not None and path.field in LIMITS and path.field not in map(str.lower, table)


def resume(program: Program, retained: Retained, clashing: Collection[str]) -> tuple[int, list[str]]:
    """Carry retained state over to a program that has not run yet, and put the `clashing` loops in manual.

    Gives the number of settings that came back, and a warning for each clash. A reload would be refused for such a
    clash. A restart cannot be, so the loops concerned wait for a person instead.
    """
    earlier = replace(program, image=program.initial.copy(), initial=program.initial.copy())
    restored, clashes = [], dict[SignalPath, str]()
    for path, setting in zip(map(SignalPath, retained["settings"]), retained["settings"].values(), strict=True):
        try:
            restored += [path] if _rebuild_setting(earlier, path, setting) else []
        except ValueError as error:
            clashes[path.owner] = f"the retained {path} no longer fits the project file, and is dropped: {error}"
    _rebuild_loops(earlier, retained["loops"])
    _rebuild_blocks(earlier, retained["blocks"])
    carry_over = CarryOver(earlier, program, retained["signature"], clashing=clashing)
    carry_over.copy()
    loops = [LOOPS / name for name in program.project.loops]
    parked = [path for path in loops if program.image[program.slot(path, "deselected")]]
    for path, clash in carry_over.clashes(sorted({*(path.owner for path in restored), *parked})):
        clashes[path] = f"{_drop(carry_over, path)} of {path} had to be dropped, to fit the project file: {clash}"
    for path in carry_over.reversed_loops(loops):
        clashes.setdefault(path, f"{path} has changed its sign in the project file, which reverses the loop")
    put_in_manual(
        program, {LOOPS / name for path in clashes for name in carry_over.loops_using(path)}, Reason.SETTINGS_CLASH
    )
    count = sum(_value(program, path, program.image) == retained["settings"][path]["value"] for path in restored)
    return count, list(clashes.values())


def _drop(carry_over: CarryOver, path: SignalPath) -> str:
    """Go back to the file for as little of an instance as ends its clash, and say for what."""
    program = carry_over.new
    if path.section == LOOPS:
        program.image[program.slot(path, "sp")] = program.initial[program.slot(path, "sp")]
        if not any(carry_over.clashes([path])):
            return "the retained set point"
    record = program.placed[path].record
    kept = [program.slot(path, field) for field in MODE_FIELDS if path.section == LOOPS]
    modes = program.image[kept]
    program.image[record] = program.initial[record]
    program.image[kept] = modes
    return "the retained settings"


def _setting(program: Program, image: Array, path: SignalPath, noted: Noted) -> Setting:
    signal, value = program.signals[path], _value(program, path, image)
    in_file = noted.get(path, float(program.initial[signal.slot]))
    if in_file is None:
        return Setting(value=value, file=None, stands=True)
    return Setting(value=value, file=_stored(signal.field, in_file))


def _value(program: Program, path: str, image: Array) -> Value | None:
    signal = program.signals[path]
    return _stored(signal.field, float(image[signal.slot]))


def _stored(field: Field, number: float) -> Value | None:
    value = format_value(field, number)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _rebuild_setting(earlier: Program, path: SignalPath, setting: Setting) -> bool:
    """False if the project no longer has such a setting, or if it is one that a restart must not bring back.

    Raises ValueError if the setting does not take that value.
    """
    signal, handshake = earlier.signals.get(path), earlier.project.handshake
    if signal is None or not signal.writable or setting["value"] is None:
        return False
    if path == HANDSHAKE / "enabled" and handshake and handshake.resume == "operator":
        return False
    in_file = _value(earlier, path, earlier.initial)
    if in_file == setting["file"] or setting.get("stands"):
        earlier.image[signal.slot] = parse_value(signal.field, setting["value"])
        return True
    with suppress(ValueError):  # The file wins, and the old values serve only to judge that change.
        was = math.nan if setting["file"] is None else parse_value(signal.field, setting["file"])
        earlier.image[signal.slot], earlier.initial[signal.slot] = parse_value(signal.field, setting["value"]), was
    if in_file != setting["value"]:
        log.info("%s has been edited in the project file, so the retained %s is dropped", path, setting["value"])
    return True


def _loop_state(program: Program, image: Array, path: SignalPath) -> LoopState:
    reason, deselected, mv = (float(image[program.slot(path, field)]) for field in ("shed_reason", "deselected", "mv"))
    parked = deselected and image[program.slot(path, "mode")] == Mode.MANUAL and math.isfinite(mv)
    chosen = bool(image[program.slot(path, "manual_chosen")])
    return LoopState(shed=Reason(int(reason)).word, chosen=chosen, parked=mv if parked else None)


def _rebuild_loops(earlier: Program, loops: Mapping[str, LoopState]) -> None:
    for name in loops.keys() & earlier.project.loops.keys():
        placed, state = earlier.placed[LOOPS / name], loops[name]
        if state["parked"] is not None:
            earlier.image[[placed.slot("deselected"), placed.slot("mv")]] = 1, state["parked"]
        if state["shed"] in LASTING_REASONS:
            earlier.image[placed.slot("shed_reason")] = LASTING_REASONS[state["shed"]]
            # In release 411cedd only a bad pv left `track` armed.
            earlier.image[placed.slot("manual_chosen")] = state.get("chosen", state["shed"] != Reason.PV_WENT_BAD.word)


@per_kind
def _own_state(kind: type[Kind]) -> list[str]:
    fields = layout_of(kind).named("state", "output")
    return [name for name, field in fields.items() if name not in layout_of(Block).fields and not field.length]


def _block_state(program: Program, image: Array, path: SignalPath) -> BlockState:
    kind = program.placed[path].instance.kind
    state = {field: float(image[program.slot(path, field)]) for field in _own_state(kind)}
    return BlockState(kind=kind.__name__, state={key: value for key, value in state.items() if math.isfinite(value)})


def _rebuild_blocks(earlier: Program, blocks: Mapping[str, BlockState]) -> None:
    for name, block in earlier.project.blocks.items():
        if (kept := blocks.get(name)) and kept["kind"] == block.kind.__name__:
            for field in kept["state"].keys() & set(_own_state(block.kind)):
                earlier.image[earlier.slot(BLOCKS / name, field)] = kept["state"][field]
