"""`crossloop design`: from a model to a controller."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crossloop.cli.files import require_writable
from crossloop.cli.options import Json, positive_duration
from crossloop.cli.output import note, print_json, print_rows
from crossloop.cli.progress import progress
from crossloop.errors import InputError, Refused

if TYPE_CHECKING:
    from crossloop.design.closed_loop import ClosedLoop
    from crossloop.design.result import Design


def _word(text: str) -> str:
    return text.strip().lower()


def _number(text: str) -> float:
    try:
        return float(str(text).replace(",", "."))
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a number") from None


ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file, or a project that has [model].")]
Ms = Annotated[
    float | None,
    typer.Option(
        parser=_number,
        metavar="X",
        help="The bound on the peak of sensitivity: 1.4 is cautious, 2 aggressive. [default: 1.6]",
    ),
]
Objective = Annotated[
    str, typer.Option(parser=_word, metavar="O", help="The response to favour: setpoint, load or balanced.")
]
Structure = Annotated[
    str,
    typer.Option(
        parser=_word,
        metavar="S",
        help="The decoupler: auto, none, static, inverted, ideal, nearly-inverted, simplified, simplified-top, "
        "simplified-bottom, simplified-cross, nordfeldt, zheng-1, zheng-2 or zheng-3.",
    ),
]
Law = Annotated[
    str | None, typer.Option(parser=_word, metavar="C", help="pi, pid or fopid. [default: pi; pid for imc and siom]")
]
Method = Annotated[str, typer.Option(parser=_word, metavar="M", help="optimal, imc, simc, amigo, blt or siom.")]
Period = Annotated[
    float | None,
    typer.Option(
        parser=positive_duration, metavar="T", help="The scan period, such as 100ms. [default: the project's]"
    ),
]
NoiseGain = Annotated[
    float,
    typer.Option(parser=_number, metavar="X", help="The most that an mv may move, in % of span, for 1% of pv noise."),
]
Pairs = Annotated[str | None, typer.Option(metavar="PV=MV,...", help="These loops, in place of the best pairing.")]
Lambda = Annotated[
    str | None,
    typer.Option(
        "--lambda", metavar="X,...", help="For imc and simc: each loop's closed-loop time, in the model's unit."
    ),
]
Settling = Annotated[
    str | None, typer.Option(metavar="X,...", help="For siom: each loop's desired settling time, in the model's unit.")
]
Order = Annotated[int | None, typer.Option(metavar="N", help="For siom: the order of the desired response.")]
Compare = Annotated[bool, typer.Option("--compare", help="Rank all the methods that apply.")]
Report = Annotated[Path | None, typer.Option(metavar="F", help="Write a report, as one HTML page.")]
Into = Annotated[
    Path | None, typer.Option(metavar="PROJECT", help="Write the controller and the model into this project.")
]


def command(
    model_file: ModelFile,
    ms: Ms = None,
    objective: Objective = "balanced",
    structure: Structure = "auto",
    controller: Law = None,
    method: Method = "optimal",
    period: Period = None,
    noise_gain: NoiseGain = 10,
    pairing: Pairs = None,
    closed_loop_time: Lambda = None,
    settling: Settling = None,
    order: Order = None,
    compare: Compare = False,
    report: Report = None,
    into: Into = None,
    as_json: Json = False,
) -> None:
    """Pair the loops, choose a decoupler and tune the PIDs."""
    from dataclasses import replace

    from crossloop.cli.commands._design_job import prepare
    from crossloop.design import synthesis
    from crossloop.design.methods import Knobs
    from crossloop.design.model import NoAnswer
    from crossloop.design.request import DesignRequest

    require_writable([report], [model_file, into])
    knobs = Knobs(_times("--lambda", closed_loop_time), _times("--settling", settling), order)
    asked = DesignRequest(objective, ms, controller, structure, method, noise_gain=noise_gain, knobs=knobs)
    try:
        job = prepare(model_file, into, asked, period, pairing)
        with progress() as step:
            design = synthesis.fulfil(job.model, job.request, step)
            ranked, obstacles = synthesis.compare(job.model, job.request, step) if compare else ([], [])
    except NoAnswer as refusal:
        raise Refused(f"{model_file}: {refusal}") from None
    design = replace(design, notes=(*job.notes, *design.notes))

    if report:
        from crossloop.files import write_file
        from crossloop.reports.design import design_page

        write_file(report, design_page(design, f"Controller for {model_file.name}", ranked))
    remarks = ([f"wrote {report}"] if report else []) + job.write(design)
    if as_json:
        print_json(design.as_dict() | ({"comparison": list(map(_summary, ranked))} if compare else {}))
    else:
        _print_design(design, job.in_service(design))
        _print_ranking(ranked, obstacles)
    for line in (*(f"warning: {warning}" for warning in design.warnings), *remarks):
        note(line)


def _times(flag: str, text: str | None) -> tuple[float, ...]:
    try:
        return () if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"{flag} takes a number for each loop, in the model's time unit, as in 1.5,0.8") from None


def _summary(design: "Design") -> dict[str, object]:
    described = {"method": design.method, "structure": design.structure, "performance": design.figures()}
    return {**described, "controller": design.controller.as_dict()}


def _print_design(design: "Design", in_service: "ClosedLoop | None") -> None:
    from crossloop.reports import design_text as text

    closed = design.closed_loop
    if len(closed.controller.loops) > 1:
        print_rows(text.relative_gains(design))
        print(f"{text.interaction(design)}\n")
    print(f"{text.headline(design)}\n")
    for rows in (text.loops(closed), text.decoupler(closed), text.margins(closed)):
        print_rows(rows)
    print(text.verdict(closed))
    if in_service:
        print(f"The project's earlier settings, on this model: {text.verdict(in_service)}")


def _print_ranking(ranked: Sequence["Design"], obstacles: Sequence[str]) -> None:
    from crossloop.reports.design_text import ranking

    if ranked:
        print(f"\nAll methods at Ms {ranked[0].goal.ms:g} or less, by {ranked[0].goal.objective} response:\n")
        print_rows(ranking(ranked))
    for obstacle in obstacles:
        print(f"Left out: {obstacle}.")
