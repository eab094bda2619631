"""A project as the design maths sees it: its nominal model, and the controller that it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from crossloop.config.model import to_model
from crossloop.config.project import Project
from crossloop.config.wiring import signal_paths
from crossloop.design.controller import Controller, Decoupler, Loop
from crossloop.design.model import SECONDS, Model
from crossloop.errors import InputError, suggest
from crossloop.signal_path import LOOPS


def loop_names(project: Project) -> dict[tuple[str, str], str]:
    """The name of each loop, by its pv and mv."""
    return {(loop.pv, loop.mv or LOOPS / name / "mv"): name for name, loop in project.loops.items()}


def project_model(project: Project) -> Model:
    """Its `[model]`, with the signals' ranges as spans."""
    if not any(project.model.values()):
        raise InputError(
            f"{project.path}: has no [model] tables; `crossloop identify` makes a model from a step test, "
            "and `crossloop design MODEL --into` this project writes them"
        )
    return in_project(to_model(project.model), project)


def in_project(model: Model, project: Project) -> Model:
    """A model from elsewhere, with the project's names for its signals, and their ranges as its spans.

    An input that a loop takes its feedforward from is a disturbance, unless it is a pv or an mv of the model's loops.
    """
    known = {path: path for path in signal_paths(project)}
    for (pv, mv), loop in loop_names(project).items():
        known |= {LOOPS / loop / "pv": pv, LOOPS / loop / "mv": mv}
    wired = feedforward_signals(project)
    known |= {LOOPS / loop / "feedforward": wired[pair] for pair, loop in loop_names(project).items() if pair in wired}
    names = {name: _own_name(name, known, project) for name in (*model.outputs, *model.inputs)}
    if len(set(names.values())) < len(names):
        raise InputError(f"{project.path}: two of the model's signals are the same signal of this project")
    model = model.renamed(names)
    ranges = {name: span for name in names.values() if (span := project.signal_info(name).span)}
    moved = {signal for pair in loop_names(project) if pair[0] in model.outputs for signal in pair}
    moved |= {
        project.loops[loop.inner].pv for loop in project.loops.values() if loop.inner and loop.pv in model.outputs
    }
    measured = {*model.disturbances, *(set(wired.values()) - moved)}
    disturbances = [name for name in model.inputs if name in measured]
    return replace(model, spans={**model.spans, **ranges}, disturbances=disturbances)


def feedforward_signals(project: Project) -> dict[tuple[str, str], str]:
    """The `feedforward` of each loop that has one, by the loop's pv and mv."""
    wires = {pair: project.loops[name].wires for pair, name in loop_names(project).items()}
    return {pair: each["feedforward", 0] for pair, each in wires.items() if ("feedforward", 0) in each}


def _own_name(name: str, known: Mapping[str, str], project: Project) -> str:
    alike = [name] if name in known else [path for path in known if path.lower() == name.strip().lower()]
    if len(alike) != 1:
        raise InputError(f"{project.path}: has no tag '{name}', which the model names; {suggest(name, project.tags)}")
    return known[alike[0]]


def pv_filters(project: Project, model: Model, pairing: Mapping[str, str] | None) -> dict[str, float]:
    """The filters that the project's loops have on the model's outputs, in the model's time unit.

    Where several loops share a pv, the paired one counts. Without a pairing, the slowest filter does.
    """
    names, filters = loop_names(project), {}
    for pv in model.outputs:
        paired = names.get((pv, (pairing or {}).get(pv, "")))
        loops = [paired] if paired else [name for (measured, _), name in names.items() if measured == pv]
        if time := max((project.loops[name].values["pv_filter"] for name in loops), default=0.0):
            filters[pv] = time / SECONDS[model.time_unit]
    return filters


def project_controller(project: Project, names: Sequence[str]) -> Controller | None:
    """These loops and their decoupler, in seconds. None unless they are linear and share a decoupler with no others."""
    loops = {name: project.loops[name] for name in names}
    groups = [group for group in project.decouplers.values() if loops.keys() & group.loops]
    if any(not loop.kind.tuned_keys or "schedule" in loop.values for loop in loops.values()):
        return None
    if len(groups) > 1 or any(not group.kind.form or group.loops - loops.keys() for group in groups):
        return None
    ends = {name: pair for pair, name in loop_names(project).items()}
    pids = [
        Loop(*ends[name], **{key: loop.values[key] for key in (*loop.kind.tuned_keys, "pv_filter")})
        for name, loop in loops.items()
    ]
    if not groups:
        return Controller(pids)
    (group,) = groups
    terms = {
        (term.to, term.source): term.transfer()
        for term in group.terms
        if group.values["enabled"] or term.to == term.source
    }
    assert group.kind.form
    return Controller(pids, Decoupler(group.kind.form, terms, group.mv_delay))
