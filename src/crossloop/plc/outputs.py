"""The outputs that the PLC hands over, each with its fall-back."""

from typing import NamedTuple

from crossloop.config.fallback import Span, measurement
from crossloop.config.loops import output_range
from crossloop.config.project import Project
from crossloop.config.tags import Tag
from crossloop.plc.fb41 import ContC, cont_c


class Output(NamedTuple):
    """With neither `safe` nor `pid`, the output is held."""

    name: str
    applied: str
    limits: Span
    safe: float | None = None
    pid: ContC | None = None
    pv: str | None = None


def handed_outputs(project: Project) -> list[Output]:
    assert project.handshake
    return [_output(project, name, applied) for name, applied in project.handshake.applied.items()]


def raw_value(tag: Tag, value: float) -> float:
    """What the PLC holds for an engineering value, before any rounding."""
    if not (tag.raw and tag.range):
        return value
    return tag.raw[0] + (value - tag.range[0]) * (tag.raw[1] - tag.raw[0]) / (tag.range[1] - tag.range[0])


def _output(project: Project, name: str, applied: str) -> Output:
    assert project.handshake
    tag = project.tags[name]
    fallback = project.handshake.fallback_of(name, tag)
    if fallback != "pid":
        return Output(name, applied, output_range(tag), tag.safe if fallback == "safe" else None)
    loop = next(title for title, loop in project.loops.items() if loop.mv == name)
    return Output(name, applied, output_range(tag), pid=cont_c(project, loop), pv=measurement(project, loop))
