"""What a snapshot says about the loops, the decouplers and the handshake, for people and for JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import cast

from crossloop.blocks.core.backcalc import Backcalc
from crossloop.blocks.core.declaration import Array
from crossloop.blocks.core.foreign import LAST_ERRORS
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.io.handshake import Inhibit
from crossloop.blocks.io.redundancy import Role, RoleReason
from crossloop.blocks.laws.loop import Reason
from crossloop.blocks.library import programme
from crossloop.config.devices import Device
from crossloop.drivers.link import LinkHealth
from crossloop.runtime.program.final_elements import element_warnings
from crossloop.runtime.program.program import Program
from crossloop.runtime.replies import DecouplerStatus, DeviceStatus, HandshakeStatus, LoopStatus, PairStatus
from crossloop.signal_path import BLOCKS, DECOUPLERS, HANDSHAKE, LOOPS, OUTPUTS, REDUNDANCY, SignalPath


def _word(program: Program, image: Array, path: SignalPath) -> str:
    return str(program.signals[path].value(image))


def _number(program: Program, image: Array, path: SignalPath) -> float:
    return float(image[program.slot(path.owner, path.field)])


def loop_reason(program: Program, image: Array, name: str) -> str:
    """Why a loop is not in the mode that was asked for; empty if it is."""
    reason = Reason(int(_number(program, image, LOOPS / name / "reason")))
    actuator = program.actuator_of(name)
    if (
        reason is Reason.NOT_FOLLOWED
        and program.project.redundancy
        and _number(program, image, REDUNDANCY / "role") != Role.ACTIVE
    ):
        return "this node is not the active one"
    if reason in (Reason.NOT_FOLLOWED, Reason.OUTPUT_LOST) and (inner := program.project.loops[name].inner):
        return _inner_loop_reason(program, image, inner)
    if reason is Reason.NOT_FOLLOWED and actuator:
        if image[actuator.slot("supervises")] and image[actuator.slot("permitted")]:
            if image[actuator.slot("upstream_state")] == Backcalc.OVERRIDDEN:
                return "the PLC's loop is not in cascade"
            return "it is starting from its output's present value, or a signal under `inner` is bad"
        return (
            "it is starting from its output's present value"
            if image[actuator.slot("permitted")]
            else "the PLC has control"
        )
    if reason is Reason.OUTPUT_LOST and program.awaits_first_value(program.project.loops[name].mv or "", image):
        return "its output has `read_back = false`, so its value is unknown; set the mv in manual"
    if reason is Reason.OUTPUT_LOST and not actuator:
        return "the block or loop that takes its output is bad, or has lost its device"
    return reason.explanation


def _inner_loop_reason(program: Program, image: Array, inner: str) -> str:
    """Why an inner loop does not follow its outer loop."""
    asked, actual = (_word(program, image, LOOPS / inner / field) for field in ("mode", "actual_mode"))
    if cause := loop_reason(program, image, inner):
        return f"its inner loop {inner} is not in control: {cause}"
    if asked == actual == "cascade":
        return f"it is starting from the set point of its inner loop {inner}"
    return f"its inner loop {inner} is in {actual}, and not in cascade"


def loop_status(program: Program, image: Array, name: str) -> LoopStatus:
    path = LOOPS / name
    pv, mv = program.signals[path / "pv"], program.signals[path / "mv"]
    return LoopStatus(
        pv=_number(program, image, path / "pv"),
        sp=_number(program, image, path / "sp"),
        mv=_number(program, image, path / "mv"),
        mode=_word(program, image, path / "mode"),
        actual_mode=_word(program, image, path / "actual_mode"),
        limit=_word(program, image, path / "limit"),
        reason=loop_reason(program, image, name),
        quality=pv.grade(image),
        pv_unit=pv.unit,
        mv_unit=mv.unit,
        description=program.project.loops[name].description,
    )


def decoupler_status(program: Program, image: Array, name: str) -> DecouplerStatus:
    decoupler, enabled = program.project.decouplers[name], _number(program, image, DECOUPLERS / name / "enabled")
    return DecouplerStatus(structure=decoupler.structure, loops=list(decoupler.loops), enabled=bool(enabled))


def handshake_status(program: Program, image: Array) -> HandshakeStatus | None:
    if program.project.handshake is None:
        return None
    return HandshakeStatus(
        phase=_word(program, image, HANDSHAKE / "phase"),
        reason=Inhibit(int(_number(program, image, HANDSHAKE / "reason"))).explanation,
        last_shed=Inhibit(int(_number(program, image, HANDSHAKE / "last_shed"))).explanation,
        sheds=int(_number(program, image, HANDSHAKE / "sheds")),
        enabled=bool(_number(program, image, HANDSHAKE / "enabled")),
    )


def pair_status(program: Program, image: Array, image_age: float | None, in_step: bool) -> PairStatus | None:
    if program.project.redundancy is None:
        return None
    return PairStatus(
        node=_word(program, image, REDUNDANCY / "node"),
        role=_word(program, image, REDUNDANCY / "role"),
        reason=RoleReason(int(_number(program, image, REDUNDANCY / "reason"))).explanation,
        peer=_word(program, image, REDUNDANCY / "peer"),
        term=int(_number(program, image, REDUNDANCY / "term")),
        takeovers=int(_number(program, image, REDUNDANCY / "takeovers")),
        image_age=image_age,
        in_step=in_step,
    )


def device_status(device: Device, health: LinkHealth) -> DeviceStatus:
    return cast(DeviceStatus, {"protocol": device.protocol, "endpoint": device.endpoint, **asdict(health)})


def block_warnings(program: Program, image: Array) -> list[str]:
    failing = [
        f"blocks.{name} is bad; its kind last failed with {LAST_ERRORS[block.kind]}"
        for name, block in program.project.blocks.items()
        if block.kind in LAST_ERRORS and image[program.slot(BLOCKS / name, "quality")] == BAD
    ]
    causes = {
        "enabled": (0, "it was disabled, or changed by the device or by someone else"),
        "out_of_reach": (1, "its loop cannot start from its present value"),
    }
    held = [
        f"{name} is held: {cause}; `crossloop set outputs.{name}.enabled true` lets it ramp to {tag.source}"
        for name, tag in program.project.tags.items()
        if tag.source
        for field, (holding, cause) in causes.items()
        if image[program.slot(OUTPUTS / name, field)] == holding
    ]
    return [
        *failing,
        *held,
        *_programme_warnings(program, image),
        *element_warnings(program, image),
        *_device_warnings(program, image),
    ]


def programmes(program: Program) -> list[SignalPath]:
    return [BLOCKS / name for name, block in program.project.blocks.items() if block.kind is programme.Programme]


def _programme_warnings(program: Program, image: Array) -> Iterator[str]:
    for path in programmes(program):
        if cause := programme.Reason(int(_number(program, image, path / "held_for"))):
            yield f"{path} is held: {cause.explanation}"


def _device_warnings(program: Program, image: Array) -> Iterator[str]:
    for name, source in program.project.sources.items():
        if program.project.tags[name].source and program.awaits_first_value(name, image):
            advice = f"`crossloop set outputs.{name}.enabled true` writes {source} to it"
            yield f"{name} is held: it has `read_back = false`, so its value is unknown; {advice}"
    for name, value in program.clamped_outputs(image):
        yield f"{name} is limited to {value:g} by its device"
