"""What `crossloop design` is to work on, once its files and flags are taken together."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from crossloop.config.document import Document
from crossloop.config.model import load_model
from crossloop.design.analysis import Pairing, format_pairing, rank_pairings
from crossloop.design.closed_loop import ClosedLoop
from crossloop.design.model import SECONDS, Model, NoAnswer
from crossloop.design.request import DesignRequest
from crossloop.design.result import Design
from crossloop.errors import InputError

if TYPE_CHECKING:
    from crossloop.config.project import Project

# The project's modules are imported only where there is a project, since they bring the compiler with them.


@dataclass(frozen=True)
class Job:
    model: Model
    request: DesignRequest
    project: "Project | None"
    into: Path | None
    notes: list[str]

    def write(self, design: Design) -> list[str]:
        """Write the design into the project, if that was asked for. Returns what to tell the user."""
        if self.into is None:
            return []
        from crossloop.config.edit import write_controller

        unit, plant = self.model.time_unit, design.closed_loop.plant
        remarks = write_controller(self.into, design.controller.stretched(SECONDS[unit]), plant.in_unit("s"))
        converted = f", with times converted from {unit} to seconds" if unit != "s" else ""
        return [*remarks, f"wrote the controller and the model into {self.into}{converted}"]

    def in_service(self, design: Design) -> ClosedLoop | None:
        """The same loops as the project had them, where they are there and are linear."""
        if self.project is None:
            return None
        from crossloop.config.nominal import loop_names, project_controller

        names, pairs = loop_names(self.project), design.analysis.pairing.items()
        controller = pairs <= names.keys() and project_controller(self.project, [names[pair] for pair in pairs])
        if not controller:
            return None
        closed = design.closed_loop
        return ClosedLoop(closed.plant, controller.stretched(1 / SECONDS[self.model.time_unit]), closed.period)


def prepare(
    model_file: Path, into: Path | None, request: DesignRequest, period: float | None, pairs: str | None
) -> Job:
    model, project = _read(model_file, into)
    notes = []
    if project and period and period < project.period:
        notes.append(f"--period is shorter than the project's, {project.period:g} s, so the design is optimistic")
    period = period or (project.period if project else 0.0)
    request = replace(request, period=period / SECONDS[model.time_unit], pairing=_parse_pairing(pairs))
    _check(request, model, model_file)
    if project and not request.pairing:
        pairing, advice = _wired_pairing(model, project, binding=into is not None)
        request, notes = replace(request, pairing=pairing), notes + advice
    if project:
        from crossloop.config.nominal import pv_filters

        request = replace(request, pv_filters=pv_filters(project, model, request.pairing))
        _check(request, model, model_file)
    if project and into and request.pairing:
        from crossloop.config.edit import place_loops

        place_loops(project, request.pairing)  # refuse now, and not after the work
    return Job(model, request, project, into, notes)


def _check(request: DesignRequest, model: Model, model_file: Path) -> None:
    try:
        request.check(model)
    except ValueError as error:
        raise InputError(f"{model_file}: {error}") from None


def _read(model_file: Path, into: Path | None) -> tuple[Model, "Project | None"]:
    document = Document.read(model_file)
    is_project = any(key.lower() in ("devices", "tags") for key in document.data)
    if not is_project and into is None:
        return load_model(document), None
    from crossloop.config.loader import load_project
    from crossloop.config.nominal import in_project, project_model

    model = project_model(load_project(model_file)) if is_project else load_model(document)
    project = load_project(into or model_file)
    return in_project(model, project), project


def _parse_pairing(text: str | None) -> Pairing | None:
    if text is None:
        return None
    pairs = [[name.strip() for name in pair.split("=")] for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise InputError("--pairing gives each pv its mv once, as in top=reflux,bottom=steam")
    return {pair[0]: pair[1] for pair in pairs}


def _wired_pairing(model: Model, project: "Project", binding: bool) -> tuple[Pairing | None, list[str]]:
    """The project's own pairing where it has one that can work, and advice where another is better."""
    from crossloop.config.nominal import loop_names

    wired = {pv: mv for pv, mv in loop_names(project) if pv in model.outputs and mv in model.inputs}
    if len(wired) < len(model.outputs):
        return None, []
    workable = rank_pairings(model)
    contrast = (
        f"the project pairs {format_pairing(wired)}, but the relative gains ask for {format_pairing(workable[0])}"
    )
    if wired in workable:
        return wired, [f"{contrast}; the project's pairing was kept"] if wired != workable[0] else []
    if binding:
        raise NoAnswer(
            f"{contrast}. As they are, the loops would be unstable together, or when one is put in manual. "
            "Change their `mv` in the project, or insist with --pairing. The project was left as it is"
        )
    return None, [contrast]
