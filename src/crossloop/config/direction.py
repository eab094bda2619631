"""Whether a loop acts the right way round, as far as the project's model or its simulated plant can tell."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from numpy import sign

from crossloop.blocks.library.selectors import Selector
from crossloop.config.fallback import measurement
from crossloop.config.project import Project
from crossloop.config.wiring import Consumer, back_links
from crossloop.signal_path import BLOCKS, LOOPS, OUTPUTS, SignalPath

Direction = Callable[[str, str], int]
"""The sign that a controller's gain must have from an input to an output, or 0 if that is not known."""


def wrong_signs(project: Project) -> Iterator[tuple[str, str]]:
    """Each loop whose gain has the wrong sign, with a sentence that says so."""
    sources = _sources(project)
    # Behind these decouplers a loop does not see its own path alone.
    mixed = {name for one in project.decouplers.values() if one.kind.form != "inverted" for name in one.loops}
    links = back_links(project)
    for name in (name for name in project.loops if name not in mixed):
        gain = project.loops[name].values.get("gain", 0)
        for source, direction in sources.items():
            if gain * (needed := _needed_sign(project, links, name, direction)) < 0:
                effect, word = ("raises", "positive") if needed > 0 else ("lowers", "negative")
                cause = f"there, more output {effect} '{project.loops[name].pv}', which takes a {word} `gain`"
                yield name, f"the gain's sign is the opposite of the {source}'s; {cause}"
                break


def wrong_feedforward_signs(project: Project) -> Iterator[tuple[str, str]]:
    """Each loop whose feedforward adds to its disturbance, with a sentence that says so.

    Where several outputs move the pv, the right sign also depends on the other loops, and is not judged.
    """
    fed = {name: loop for name, loop in project.loops.items() if ("feedforward", 0) in loop.wires}
    links = back_links(project) if fed else {}
    for name, loop in fed.items():
        signal = loop.wires["feedforward", 0]
        for source, direction in _sources(project).items():
            needed = -direction(loop.pv, signal) * _needed_sign(project, links, name, direction)
            if loop.values["ff_gain"] * needed < 0 and sum(abs(direction(loop.pv, tag)) for tag in project.sources) < 2:
                word = "positive" if needed > 0 else "negative"
                yield name, f"in the {source}, it takes a {word} `ff_gain` to cancel the effect of '{signal}'"
                break


def _sources(project: Project) -> dict[str, Direction]:
    sources: dict[str, Direction] = {"model": partial(_in_model, project)}
    return sources | ({"simulated plant": project.plant.direction} if project.plant else {})


def _in_model(project: Project, output: str, input_: str) -> int:
    term = project.model.get(output, {}).get(input_)
    return term.transfer().direction if term else 0


def _needed_sign(project: Project, links: Mapping[SignalPath, Consumer], name: str, direction: Direction) -> int:
    """Follows the loop's output through blocks and inner loops, until a signal whose effect on the pv is known."""
    loop, signal, so_far = project.loops[name], LOOPS / name / "mv", 1

    def effect(source: str) -> int:
        return direction(loop.pv, source) or direction(measurement(project, name), source)

    if known := effect(signal):
        return known
    while so_far and (consumer := links.get(signal)):
        path = consumer.path
        if path.section == OUTPUTS:
            return so_far * effect(path.name)
        if path.section == BLOCKS:
            so_far, signal = so_far * _block_sign(project, path.name), path / "out"
            continue
        inner = project.loops[path.name]
        if known := effect(inner.pv) or effect(path / "sp"):
            return so_far * known
        so_far, signal = so_far * _needed_sign(project, links, path.name, direction), path / "mv"
    return 0


def _block_sign(project: Project, name: str) -> int:
    block = project.blocks[name]
    if block.kind.passes_through or issubclass(block.kind, Selector):
        return 1
    slopes = block.kind.slopes(block.values)
    return int(sign(slopes[0])) if len(slopes) == len(block.wires) == 1 else 0
