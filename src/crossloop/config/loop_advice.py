"""What is allowed in a loop's table but is probably not meant."""

import math
from collections.abc import Iterator

from crossloop.blocks.library.selectors import Selector
from crossloop.config.plant_kinds import PLANTS
from crossloop.config.project import Project
from crossloop.config.wiring import back_links
from crossloop.signal_path import BLOCKS, LOOPS, SignalPath


def loop_advice(project: Project) -> Iterator[str]:
    selected, measured = _selected_loops(project), _measured_tags(project)
    controlled_by = {loop.pv: name for name, loop in project.loops.items()}
    for name, loop in project.loops.items():
        low, high = project.signal_info(loop.pv).range or (-math.inf, math.inf)
        for key in ("sp_min", "sp_max"):
            if not low <= loop.values[key] <= high:
                yield f"{LOOPS / name}: {key} lies outside the range of the process variable, {low:g} to {high:g}"
        has_feedforward = ("feedforward", 0) in loop.wires or loop.values["feedforward"]
        if not has_feedforward and (loop.values["ff_gain"] not in (0, 1) or loop.values["ff_lag"]):
            yield f'{LOOPS / name}: the `ff_` settings do nothing without a signal; add `feedforward = "TAG"`'
        if loop.mv in measured and loop.mv in controlled_by:
            yield (
                f"{LOOPS / name}: writes to '{loop.mv}', which is a measurement of the simulated plant; for a cascade, "
                f'write `mv = "{LOOPS / controlled_by[loop.mv]}.sp"`'
            )
        if name in selected and loop.is_proportional and loop.bias is None:
            yield (
                f"{LOOPS / name}: has no `ti` and feeds the selector {selected[name]}, so give it a `bias`, the output "
                "at zero error; without a bias, the loop uses the output that it finds at its start"
            )


def _measured_tags(project: Project) -> set[str]:
    """The tags that a built-in simulated plant writes."""
    if project.plant is None or project.plant.kind not in PLANTS:
        return set()
    signals = project.plant.own_signals()
    return {tag for name, tag in project.plant.tag_names(signals).items() if name in signals.outputs}


def _selected_loops(project: Project) -> dict[str, SignalPath]:
    """For each loop whose mv passes a selector on the way to its actuator, that selector."""
    feeders: dict[SignalPath, list[SignalPath]] = {}
    for source, consumer in back_links(project).items():
        feeders.setdefault(consumer.path, []).append(source.owner)
    selectors = [BLOCKS / name for name, block in project.blocks.items() if issubclass(block.kind, Selector)]
    selected, waiting = {}, [(selector, selector) for selector in selectors]
    while waiting:
        path, selector = waiting.pop()
        if path.section == LOOPS:
            selected[path.name] = selector
        else:
            waiting += [(feeder, selector) for feeder in feeders.pop(path, ())]
    return selected
