"""`crossloop design`: from a model to a controller."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crossloop.cli.files import require_writable
from crossloop.cli.options import Json, positive_duration
from crossloop.cli.output import note, print_json, print_rows
from crossloop.cli.progress import progress
from crossloop.errors import InputError, Refused
from crossloop.files import write_file

if TYPE_CHECKING:
    from crossloop.design.closed_loop import ClosedLoop
    from crossloop.design.result import Design


def _number(text: str) -> float:
    from crossloop.config.number import parse_number

    try:
        return parse_number(str(text))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _choice(metavar: str, help: str) -> Any:
    return typer.Option(parser=lambda text: text.strip().lower(), metavar=metavar, help=help)


def _option(metavar: str, help: str, *flags: str, parser: Callable[[str], float] | None = None) -> Any:
    return typer.Option(*flags, parser=parser, metavar=metavar, help=help)


_MS = "Robustness, as the maximum sensitivity: 1.4 is cautious, and 2 is aggressive. [default: 1.6]"
_STRUCTURE = (
    "The decoupler: auto, none, static, inverted, ideal, nearly-inverted, simplified, simplified-top, "
    "simplified-bottom, simplified-cross, nordfeldt, zheng-1, zheng-2 or zheng-3."
)
_PERIOD = "The scan time, such as 100ms. [default: the project's]"
_NOISE_GAIN = "How far an output may move, in % of span, for 1% of noise on the process variable."
_LAMBDA = "For imc and simc: each loop's closed-loop time constant, in the model's time unit."
_SETTLING = "For siom: each loop's desired settling time, in the model's time unit."
_DISTURBANCE = "The model's inputs that are measured disturbances. Each gets a feedforward."
_MAX_DEVIATION = "For averaging level control: how far the level may leave its set point, in its own unit."
_LOAD_STEP = "For averaging level control: the size of the disturbance, as a change of the output."
MaxDeviation = Annotated[float | None, _option("X", _MAX_DEVIATION, parser=_number)]
LoadStep = Annotated[float | None, _option("X", _LOAD_STEP, parser=_number)]
Ms = Annotated[float | None, _option("X", _MS, parser=_number)]
Objective = Annotated[str, _choice("O", "What to tune for: setpoint, load (disturbances) or balanced.")]
Structure = Annotated[str, _choice("S", _STRUCTURE)]
NoiseGain = Annotated[float, _option("X", _NOISE_GAIN, parser=_number)]


def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="A model file, or a project that has [model].")],
    ms: Ms = None,
    objective: Objective = "balanced",
    structure: Structure = "auto",
    controller: Annotated[str | None, _choice("C", "pi, pid or fopid. [default: pi; pid for imc and siom]")] = None,
    method: Annotated[str, _choice("M", "Tuning rule: optimal, imc, simc, amigo, blt or siom.")] = "optimal",
    period: Annotated[float | None, _option("T", _PERIOD, parser=positive_duration)] = None,
    noise_gain: NoiseGain = 10,
    pairing: Annotated[str | None, _option("PV=MV,...", "Pair each process variable with an output yourself.")] = None,
    disturbance: Annotated[list[str] | None, _option("E,F", _DISTURBANCE)] = None,
    max_deviation: MaxDeviation = None,
    load_step: LoadStep = None,
    closed_loop_time: Annotated[str | None, _option("X,...", _LAMBDA, "--lambda")] = None,
    settling: Annotated[str | None, _option("X,...", _SETTLING)] = None,
    order: Annotated[int | None, _option("N", "For siom: the order of the desired response.")] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Rank all the methods that apply.")] = False,
    report: Annotated[Path | None, _option("F", "Write a report, as one HTML page.")] = None,
    into: Annotated[Path | None, _option("PROJECT", "Write the controller and the model into this project.")] = None,
    as_json: Json = False,
) -> None:
    """Design a controller from a model. It pairs the loops, chooses a decoupler and tunes the PIDs.

    Example: crossloop design model.toml --ms 1.4 --into rig.toml
    """
    from crossloop.cli.commands._design_job import prepare
    from crossloop.design import synthesis
    from crossloop.design.methods import Knobs
    from crossloop.design.model import NoAnswer
    from crossloop.design.request import DesignRequest, movable

    require_writable([report], [model_file, into])
    knobs = Knobs(_times("--lambda", closed_loop_time), _times("--settling", settling), order)
    asked = DesignRequest(objective, ms, controller, structure, method, noise_gain=noise_gain, knobs=knobs)
    asked = replace(asked, max_deviation=max_deviation, load_step=load_step)
    if compare and max_deviation is not None:
        raise InputError(
            "--compare ranks methods by their IAE, which does not apply to averaging level control; leave it out"
        )
    job = None
    try:
        with progress() as step:
            job = prepare(model_file, into, asked, period, pairing, disturbance or [], step)
            design = synthesis.fulfil(job.model, job.request, step)
            ranked, obstacles = synthesis.compare(job.model, job.request, step) if compare else ([], [])
    except NoAnswer as refusal:
        may_be_cascade = job and not job.project and len(movable(job.model).inputs) < len(job.model.outputs)
        hint = ". If the loops are a cascade, add --into PROJECT, which shows how they are wired"
        raise Refused(f"{model_file}: {refusal}{hint if may_be_cascade else ''}") from None
    design = replace(design, notes=(*job.notes, *design.notes))

    if report:
        from crossloop.reports.design import design_page

        write_file(report, design_page(design, f"Controller for {model_file.name}", ranked, job.inner))
    remarks = ([f"wrote {report}"] if report else []) + job.write(design)
    if as_json:
        inner = {"inner": [each.as_dict() for each in job.inner]} if job.inner else {}
        print_json(design.as_dict() | inner | ({"comparison": list(map(_summary, ranked))} if compare else {}))
    else:
        for each in job.inner:
            print(f"The inner loop of {each.controller.pvs[0]}:")
            _print(each, job.in_service(each), [], [])
            print("\nWith that loop closed:")
        _print(design, job.in_service(design), ranked, obstacles)
    warnings = [f"{each.controller.pvs[0]}: {warning}" for each in job.inner for warning in each.warnings]
    for line in (*(f"warning: {warning}" for warning in (*warnings, *design.warnings)), *remarks):
        note(line)


def _times(flag: str, text: str | None) -> tuple[float, ...]:
    try:
        return () if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"{flag} takes a number for each loop, in the model's time unit, as in 1.5,0.8") from None


def _summary(design: "Design") -> dict[str, object]:
    described = {"method": design.method, "structure": design.structure, "performance": design.figures()}
    return {**described, "controller": design.controller.as_dict()}


def _print(design: "Design", in_service: "ClosedLoop | None", ranked: list["Design"], obstacles: list[str]) -> None:
    from crossloop.reports import design_text as text

    closed = design.closed_loop
    if len(closed.controller.loops) > 1:
        print_rows(text.relative_gains(design))
        print(f"{text.interaction(design)}\n")
    print(f"{text.headline(design)}\n")
    for rows in (text.loops(closed), text.decoupler(closed), text.feedforward(design), text.margins(closed)):
        print_rows(rows)
    print(text.verdict(closed))
    for line in (*text.effects(design), *design.element_effects):
        print(line)
    if in_service:
        print(f"The project's earlier settings, on this model: {text.verdict(in_service)}")
    if ranked:
        print(f"\nAll methods at Ms {ranked[0].goal.ms:g} or less, by {ranked[0].goal.objective} response:\n")
        print_rows(text.ranking(ranked))
    for obstacle in obstacles:
        print(f"Left out: {obstacle}.")
