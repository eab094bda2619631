"""The retained state: what a restart brings back of a program. An mv is not part of it, since it is read back instead.

A setting is kept together with the value that the project file had for it. From the two, a restart rebuilds the program
as it last ran, and carries that over to the present project file exactly as a reload would.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from crossloop.blocks.core.declaration import Array, Kind, layout_of, per_kind
from crossloop.blocks.core.function import Block
from crossloop.blocks.laws.loop import Mode, Reason
from crossloop.config.parameters import format_value, parse_value
from crossloop.config.project import Project
from crossloop.runtime.program.program import Program, differs
from crossloop.runtime.replies import Value
from crossloop.runtime.state.carry_over import CarryOver
from crossloop.runtime.state.signature import LoopSignature, Signature
from crossloop.signal_path import BLOCKS, HANDSHAKE, LOOPS, SignalPath

log = logging.getLogger("crossloop.runtime")

_LASTING_REASONS = {reason.word: reason for reason in (Reason.TAKEN_OVER, Reason.PV_WENT_BAD, Reason.REWIRED)}


class Setting(TypedDict):
    """None stands for a number that is not finite."""

    value: Value | None
    file: Value | None


class LoopState(TypedDict):
    shed: str
    parked: float | None
    """The mv of a loop in manual that a selector has deselected."""


class BlockState(TypedDict):
    kind: str
    state: dict[str, float]


class Retained(TypedDict):
    signature: Signature
    settings: dict[str, Setting]
    """Only those that differ from the project file."""
    loops: dict[str, LoopState]
    blocks: dict[str, BlockState]


def retain(program: Program, image: Array, signature: Signature) -> Retained:
    paths, slots = program.setting_slots
    changed = [paths[i] for i in np.flatnonzero(differs(image[slots], program.initial[slots]))]
    return Retained(
        signature=signature,
        settings={
            path: Setting(value=_value(program, path, image), file=_value(program, path, program.initial))
            for path in changed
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
    return {**content, "signature": Signature(loops=loops, tags={}, outputs=outputs), "verdicts": []}


def resume(program: Program, retained: Retained) -> int:
    """Carry retained state over to a program that has not run yet. Gives the number of settings that came back."""
    earlier = replace(program, image=program.initial.copy(), initial=program.initial.copy())
    restored = [path for path, one in retained["settings"].items() if _rebuild_setting(earlier, SignalPath(path), one)]
    _rebuild_loops(earlier, retained["loops"])
    _rebuild_blocks(earlier, retained["blocks"])
    carry_over = CarryOver(earlier, program, retained["signature"])
    carry_over.copy()
    for path, clash in carry_over.clashes(list({SignalPath(path).owner for path in restored})):
        # A reload would be refused. A restart cannot be, so the loop waits for a person instead.
        log.warning("the retained settings of %s no longer fit the project file, and are dropped: %s", path, clash)
        record = program.placed[path].record
        program.image[record] = program.initial[record]
        if path.section == LOOPS:
            program.image[program.slot(path, "mode")] = Mode.MANUAL
    return sum(_value(program, path, program.image) == retained["settings"][path]["value"] for path in restored)


def _value(program: Program, path: str, image: Array) -> Value | None:
    signal = program.signals[path]
    value = format_value(signal.field, float(image[signal.slot]))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _rebuild_setting(earlier: Program, path: SignalPath, setting: Setting) -> bool:
    """False if the project no longer has such a setting, or if it is one that a restart must not bring back."""
    signal, handshake = earlier.signals.get(path), earlier.project.handshake
    if signal is None or not signal.writable or setting["value"] is None:
        return False
    if path == HANDSHAKE / "enabled" and handshake and handshake.resume == "operator":
        return False
    in_file = _value(earlier, path, earlier.initial)
    try:
        earlier.image[signal.slot] = parse_value(signal.field, setting["value"])
        if in_file != setting["file"]:
            was = math.nan if setting["file"] is None else parse_value(signal.field, setting["file"])
            earlier.initial[signal.slot] = was
    except ValueError as error:
        log.warning("the retained %s no longer fits the project file, and is dropped: %s", path, error)
        earlier.image[signal.slot] = earlier.initial[signal.slot]
        return False
    if in_file not in (setting["file"], setting["value"]):
        log.info("%s has been edited in the project file, so the retained %s is dropped", path, setting["value"])
    return True


def _loop_state(program: Program, image: Array, path: SignalPath) -> LoopState:
    reason, deselected, mv = (float(image[program.slot(path, field)]) for field in ("shed_reason", "deselected", "mv"))
    return LoopState(shed=Reason(int(reason)).word, parked=mv if deselected else None)


def _rebuild_loops(earlier: Program, loops: Mapping[str, LoopState]) -> None:
    for name in loops.keys() & earlier.project.loops.keys():
        placed, state = earlier.placed[LOOPS / name], loops[name]
        if state["parked"] is not None:
            earlier.image[[placed.slot("deselected"), placed.slot("mv")]] = 1, state["parked"]
        elif state["shed"] in _LASTING_REASONS:
            earlier.image[placed.slot("shed_reason")] = _LASTING_REASONS[state["shed"]]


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
