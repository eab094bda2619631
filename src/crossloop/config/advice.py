"""What is allowed in a project but is probably not meant."""

from collections.abc import Iterator

from crossloop.blocks.laws.pid import Pid
from crossloop.config.applied import applied_advice
from crossloop.config.direction import wrong_feedforward_signs, wrong_signs
from crossloop.config.duration import format_duration
from crossloop.config.handshake_layout import layout_problems
from crossloop.config.loop_advice import loop_advice
from crossloop.config.project import Project
from crossloop.signal_path import LOOPS


def advice(project: Project) -> Iterator[str]:
    if not (project.sources or project.plc_loops):
        yield "nothing is written to any tag"
    used = {tag.device for tag in project.tags.values()}
    yield from (f"the device '{name}' has no tags" for name in project.devices if name not in used)
    yield from loop_advice(project)
    yield from (f"handshake: {problem}" for problem in layout_problems(project))
    yield from applied_advice(project)
    for name, loop in project.loops.items():
        tag = project.tags.get(loop.mv or "")
        if tag and not tag.range:
            yield f"the output '{loop.mv}' has no `range`, so only its type limits it; give the tag a `range`"
        if loop.pv in project.tags and not project.tags[loop.pv].range:
            yield f"the process variable '{loop.pv}' has no `range`, so an impossible reading cannot be detected"
        if loop.kind is Pid and loop.values["ti"] < project.period:
            yield f"{LOOPS / name}: ti is shorter than the period, {format_duration(project.period)}; is it in minutes?"
    for name, cause in wrong_signs(project):
        others = " while the other loops are in manual" if len(project.loops) > 1 else ""
        yield f"{LOOPS / name}: may run away{others}: {cause}"
    for name, cause in wrong_feedforward_signs(project):
        yield f"{LOOPS / name}: the feedforward makes the disturbance worse: {cause}"
