"""A project's cascades, as far as a model speaks of them."""

from crossloop.blocks.library.selectors import Selector
from crossloop.config.project import Project
from crossloop.config.wiring import back_links
from crossloop.design.cascade import InnerLoop
from crossloop.design.model import Model
from crossloop.signal_path import BLOCKS, LOOPS, OUTPUTS


def inner_loops(project: Project, model: Model) -> dict[str, InnerLoop]:
    """By name, the loops whose outer loop has its pv in the model. The innermost come first."""
    names = [loop.inner for loop in project.loops.values() if loop.inner and loop.pv in model.outputs]
    return {
        name: InnerLoop(LOOPS / name / "sp", project.loops[name].pv, mv_in_model(project, name, model))
        for name in sorted(names, key=lambda name: _depth(project, name))
    }


def mv_in_model(project: Project, name: str, model: Model) -> str:
    """The model's name for a loop's mv. Behind selectors, that may be the tag that the mv reaches when it is chosen."""
    own = project.loops[name].mv or LOOPS / name / "mv"
    if project.loops[name].mv or own in model.inputs:
        return own
    links = back_links(project)
    consumer = links[LOOPS / name / "mv"].path
    while consumer.section == BLOCKS and issubclass(project.instances[consumer].kind, Selector):
        consumer = links[consumer / "out"].path
    return consumer.name if consumer.section == OUTPUTS and consumer.name in model.inputs else own


def _depth(project: Project, name: str) -> int:
    depth = 0
    while inner := project.loops[name].inner:
        name, depth = inner, depth + 1
    return depth
