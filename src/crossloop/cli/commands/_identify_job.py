"""The fit behind `crossloop identify`, with the flags that would help named in its warnings and refusals."""

from dataclasses import replace
from typing import NamedTuple

from crossloop.cli.output import note
from crossloop.design.identification import NORMAL_OPERATION, Identification, NoExcitation, identify
from crossloop.design.model import NoAnswer
from crossloop.errors import Refused
from crossloop.formats.recording import Recording

_MANY_ROWS = 50_000
_EARLIER_STEP = "if a step was made just as the recording began, give the earlier values with --initial-inputs"
_VOUCH = (
    "if the inputs were moved on purpose and in open loop, as by a multisine, say so with --tested; "
    "if set points were moved, name their columns with --setpoint"
)


class Roles(NamedTuple):
    """The signals of a recording, by its own names for them."""

    inputs: list[str]
    outputs: list[str]
    disturbances: list[str]
    """Among the inputs."""
    set_points: list[str]


def fit_recording(
    recording: Recording, roles: Roles, initial: list[float], method: str, order: int, tested: bool
) -> Identification:
    """The result, with the reader's notes among its warnings."""
    inputs, outputs, set_points = (
        {name: recording.signals[name] for name in names} for names in (roles.inputs, roles.outputs, roles.set_points)
    )
    slow = len(recording.time) > _MANY_ROWS or len(inputs) > 2
    try:
        result = identify(
            recording.time,
            inputs,
            outputs,
            initial_inputs=dict(zip(inputs, initial, strict=False)),
            method=method,
            order=order,
            tested=tested,
            disturbances=roles.disturbances,
            set_points=set_points,
            progress=(lambda name: note(f"fitting {name}")) if slow else None,
        )
    except NoAnswer as refusal:
        for remark in recording.notes:
            note(f"warning: {remark}")
        hints = [_EARLIER_STEP] if isinstance(refusal, NoExcitation) and not set_points else []
        hints += [_VOUCH] if NORMAL_OPERATION in str(refusal) else []
        raise Refused(". ".join([str(refusal), *(hint.capitalize() for hint in hints)])) from None
    idle = inputs.keys() - result.model.spans.keys() - set(roles.disturbances)
    hints = [_EARLIER_STEP] if idle and not initial and not set_points else []
    hints += [_VOUCH] if any(NORMAL_OPERATION in warning for warning in result.warnings) else []
    return replace(result, warnings=(*recording.notes, *result.warnings, *hints))
