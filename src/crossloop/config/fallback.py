"""What a loop needs if the PLC's own PID, an FB41, is to stand in for it."""

import math

from crossloop.blocks.laws.pid import Pid
from crossloop.config.project import Project

Span = tuple[float, float]

_MAX_TIME = (2**31 - 1) / 1000


def pid_spans(project: Project, name: str) -> tuple[Span, Span]:
    """The spans of a loop's pv and mv. Raises ValueError, with the cause, if FB41 cannot stand in for the loop."""
    loop, values = project.loops[name], project.loops[name].values
    if loop.kind is not Pid:
        raise ValueError(f"its law is {loop.kind.law_name}, and FB41 is a plain PID; `crossloop design` can tune one")
    pv_span = _tag_span(project, loop.pv, "pv")
    if loop.inner:
        mv_span = _tag_span(project, project.loops[loop.inner].pv, "inner loop's pv")
    else:
        mv_span = _tag_span(project, loop.mv, "mv") if loop.mv else (values["mv_min"], values["mv_max"])
    if any(_MAX_TIME < values[key] < math.inf for key in (("ti", "td", "td_filter") if values["td"] else ("ti",))):
        raise ValueError("one of its times is longer than the 24 days that a TIME holds")
    return pv_span, mv_span


def pid_problem(project: Project, name: str) -> str | None:
    """Why the PLC cannot run a loop whose mv is one of its tags, if it cannot."""
    try:
        pid_spans(project, name)
    except ValueError as error:
        return str(error)
    loop = project.loops[name]
    device = project.tags[str(loop.mv)].device
    return None if project.tags[loop.pv].device == device else f"its pv '{loop.pv}' is not on '{device}'"


def _tag_span(project: Project, signal: str, role: str) -> Span:
    if signal not in project.tags:
        raise ValueError(f"its {role} is {signal}, which is not a tag and so has no span for FB41 to work in")
    if (span := project.tags[signal].range) is None:
        raise ValueError(f"its {role} '{signal}' needs a `range`, since FB41 works in percent of span")
    return span
