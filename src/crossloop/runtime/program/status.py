"""What a snapshot says about the loops, the decouplers and the handshake, for people and for JSON."""

from typing import Any

from crossloop.blocks.core.declaration import Array
from crossloop.blocks.core.foreign import LAST_ERRORS
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.io import handshake
from crossloop.blocks.laws import loop
from crossloop.runtime.program.program import Program


def _values(program: Program, image: Array, path: str, *fields: str) -> dict[str, Any]:
    return {name: program.signals[f"{path}.{name}"].value(image) for name in fields}


def loop_reason(program: Program, image: Array, name: str) -> str:
    """Why a loop is not in the mode that was asked for; empty if it is."""
    reason = str(program.signals[f"loops.{name}.reason"].value(image))
    actuator = program.placed.get(f"outputs.{program.project.loops[name].mv}")
    if reason == "not followed" and actuator:
        return "it is taking up its output" if image[actuator.slot("permitted")] else "the PLC has control"
    if reason == "output lost" and not actuator:
        return "what it drives is bad, or cannot be reached"
    return loop.REASONS[reason]


def loop_status(program: Program, image: Array, name: str) -> dict[str, Any]:
    path = f"loops.{name}"
    pv, mv = program.signals[f"{path}.pv"], program.signals[f"{path}.mv"]
    status = _values(program, image, path, "pv", "sp", "mv", "mode", "actual_mode", "limit")
    status["reason"] = loop_reason(program, image, name)
    return status | {"quality": pv.grade(image), "pv_unit": pv.unit, "mv_unit": mv.unit}


def decoupler_status(program: Program, image: Array, name: str) -> dict[str, Any]:
    decoupler = program.project.decouplers[name]
    about = {"structure": decoupler.structure, "loops": list(decoupler.loops)}
    return about | _values(program, image, f"decouplers.{name}", "enabled")


def handshake_status(program: Program, image: Array) -> dict[str, Any] | None:
    if program.project.handshake is None:
        return None
    status = _values(program, image, "handshake", "phase", "reason", "last_shed", "sheds", "enabled")
    reasons = {key: handshake.REASONS[status[key]] for key in ("reason", "last_shed")}
    return status | reasons | {"sheds": int(status["sheds"])}


def block_warnings(program: Program, image: Array) -> list[str]:
    failing = [
        f"blocks.{name} is bad; its kind last failed with {LAST_ERRORS[block.kind]}"
        for name, block in program.project.blocks.items()
        if block.kind in LAST_ERRORS and image[program.slot(f"blocks.{name}", "quality")] == BAD
    ]
    causes = {
        "enabled": (0, "it was disabled, or changed while the link was down"),
        "out_of_reach": (1, "its loop cannot start from where it stands"),
    }
    held = [
        f"{name} is held: {cause}; `crossloop set outputs.{name}.enabled true` lets it glide to {tag.source}"
        for name, tag in program.project.tags.items()
        if tag.source
        for field, (holding, cause) in causes.items()
        if image[program.slot(f"outputs.{name}", field)] == holding
    ]
    return failing + held
