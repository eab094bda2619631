"""The handshake as the PLC sees it. The exported source and the simulated PLC are both made from this."""

from collections.abc import Iterator
from dataclasses import dataclass

from crossloop.config.lines import Key
from crossloop.config.loops import output_range
from crossloop.config.project import Project
from crossloop.plc.fb41 import ContC, Span, cont_c

_ROUNDING = 1e-6
"""A REAL has seven digits, so a value at a limit may lie beyond it by this share."""
_UNDER_RANGE, _OVER_RANGE = 4864.5 / 27648, 4863.5 / 27648
"""How far beyond its span a Siemens analog channel measures. Further out are its codes, such as for a broken wire."""


@dataclass(frozen=True)
class Output:
    """An output that the PLC hands over. With neither `safe` nor `pid`, it falls back on holding."""

    name: str
    applied: str
    limits: Span
    safe: float | None = None
    pid: ContC | None = None
    pv: str | None = None

    def accepts(self, value: float) -> bool:
        low, high = widened(self.limits)
        return low <= value <= high


def widened(limits: Span) -> Span:
    margin = _ROUNDING * max(map(abs, limits))
    return min(limits) - margin, max(limits) + margin


def measuring_range(span: Span) -> Span:
    """Outside this, the PLC's own PID does not trust its pv."""
    low, high = span
    return low - _UNDER_RANGE * (high - low), high + _OVER_RANGE * (high - low)


def handed_outputs(project: Project) -> list[Output]:
    assert project.handshake
    return [_output(project, name, applied) for name, applied in project.handshake.applied.items()]


def _output(project: Project, name: str, applied: str) -> Output:
    assert project.handshake
    tag = project.tags[name]
    fallback = project.handshake.fallback_of(name, tag)
    if fallback != "pid":
        return Output(name, applied, output_range(tag), tag.safe if fallback == "safe" else None)
    loop = next(title for title, loop in project.loops.items() if loop.mv == name)
    return Output(name, applied, output_range(tag), pid=cont_c(project, loop), pv=project.loops[loop].pv)


def obstacle(project: Project, name: str) -> str | None:
    """Why the PLC cannot run a loop whose mv is one of its tags, if it cannot."""
    try:
        cont_c(project, name)
    except ValueError as error:
        return str(error)
    loop = project.loops[name]
    device = project.tags[str(loop.mv)].device
    return None if project.tags[loop.pv].device == device else f"its pv '{loop.pv}' is not on '{device}'"


def fallback_problems(project: Project) -> Iterator[tuple[Key, str]]:
    """The loops that are to fall back on an FB41, and cannot."""
    fallbacks = project.handshake.fallback if project.handshake else {}
    for name, loop in project.loops.items():
        if loop.mv in project.tags and fallbacks.get(str(loop.mv)) == "pid" and (cause := obstacle(project, name)):
            yield ("handshake", "fallback", str(loop.mv)), f"the PLC cannot run the loop '{name}': {cause}"
