"""`crossloop identify`: from a recording to a model."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from crossloop.cli.files import picture_format, require_writable
from crossloop.cli.options import Json, positive_duration
from crossloop.cli.output import console, note, print_json, table
from crossloop.errors import InputError, suggest
from crossloop.files import write_file

if TYPE_CHECKING:
    from crossloop.design.identification import Identification
    from crossloop.formats.recording import Recording

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}
_MARKS = {"point": ".", "comma": ",", None: None}
_ROWS_PER_REPORT = 200_000


def _option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


def _duration(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="T", parser=positive_duration, help=help)


def command(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The recording: CSV, TSV, xlsx, MATLAB or TDMS.")],
    inputs: Annotated[
        str, _option("--inputs", "A,B", "The plant's inputs, such as valves: column names, or numbers from 1.")
    ],
    outputs: Annotated[str, _option("--outputs", "C,D", "The plant's outputs: the process variables.")],
    disturbance: Annotated[
        list[str] | None, _option("--disturbance", "E,F", "The columns of measured disturbances.")
    ] = None,
    setpoint: Annotated[
        list[str] | None, _option("--setpoint", "G,H", "For a closed-loop test: the set points that were moved.")
    ] = None,
    tested: Annotated[bool, typer.Option("--tested", help="The inputs were a test signal other than steps.")] = False,
    time: Annotated[str, _option("--time", "COL", "The time column, or date and time columns such as 1,2.")] = "",
    initial_inputs: Annotated[
        str, _option("--initial-inputs", "X,Y", "The inputs before the first row, if the step is not in the file.")
    ] = "",
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="MODEL", help="Write a model file.")] = None,
    plot: Annotated[Path | None, _option("--plot", "F", "Draw the model over the data: .png, .svg or .pdf.")] = None,
    spans: Annotated[
        str, _option("--spans", "C=100,D=4", "The signals' spans. By default, their ranges in the data.")
    ] = "",
    method: Annotated[
        Literal["output-error", "integral"],
        typer.Option(help="The fitting method. For integral, each step must settle first."),
    ] = "output-error",
    order: Annotated[int, typer.Option(min=1, max=8, metavar="N", help="The highest order of a path.")] = 8,
    start: Annotated[
        float | None, _duration("--start", "Use only data after this time, counted from the first row.")
    ] = None,
    end: Annotated[float | None, _duration("--end", "Use only data before this time.")] = None,
    period: Annotated[float | None, _duration("--period", "The time between rows, if the file has no times.")] = None,
    time_unit: Annotated[
        Literal["us", "ms", "s", "min", "h", "day"] | None,
        typer.Option(help="The unit of times that are plain numbers."),
    ] = None,
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="How to read 01/02/03.")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal separator.")] = None,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The file's code page, such as cp1251.")] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")] = None,
    as_json: Json = False,
) -> None:
    """Fit a model with dead time to a recorded test.

    Example: crossloop identify step.csv --inputs valve --outputs flow -o model.toml
    """
    from crossloop.cli.commands._identify_job import Roles, fit_recording
    from crossloop.formats.recording import Hints, read_recording

    loads = list(dict.fromkeys(_split(",".join(disturbance or []))))
    sources, targets = _input_names(inputs, loads), _signal_names(outputs, "--outputs")
    columns = sources + targets + (_signal_names(",".join(setpoint), "--setpoint") if setpoint else [])
    if twice := next((name for name in columns if columns.count(name) > 1), None):
        raise InputError(f"'{twice}' is named twice among the inputs, outputs and set points")
    if setpoint and (initial_inputs or method == "integral"):
        raise InputError("--setpoint goes with neither --initial-inputs nor --method integral")
    initial = _initial_inputs(initial_inputs, len(sources))
    require_writable([output, plot], [data])
    picture = picture_format(plot) if plot else ""
    hints = Hints(_split(time), _SECONDS.get(time_unit or ""), period, date_order, _MARKS[decimal], encoding, sheet)
    recording = _cropped(read_recording(data, columns, hints, _report_rows), start, end)
    given_spans = _spans(spans, list(recording.signals)[: len(sources + targets)])
    names = dict(zip(columns, recording.signals, strict=True))
    roles = Roles(
        *([names[name] for name in side] for side in (sources, targets, loads, columns[len(sources + targets) :]))
    )
    result = fit_recording(recording, roles, initial, method, order, tested)
    result = replace(result, model=replace(result.model, spans={**result.model.spans, **given_spans}))
    if plot:
        from crossloop.reports.figures import image
        from crossloop.reports.identification import fit_figure

        write_file(plot, image(fit_figure(data.name, recording.time, recording.signals, result), picture))
    if output:
        from crossloop.config.model import write_model

        write_model(output, result.model, "\n".join([f"Identified from {data.name}.", *result.warnings]))
    if as_json:
        print_json(_document(result))
    else:
        _print_tables(data, recording, result)
    for warning in result.warnings:
        note(f"warning: {warning}")
    if output and not as_json:
        note(f"wrote {output}; `crossloop design {output}` designs a controller from it, and --into PROJECT saves that")


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotation marks, since a heading may hold one."""
    parts = re.findall(r"""(?:"[^"]*"|\([^()]*\)|\[[^\[\]]*\]|[^,;])+""", text[:10_000])
    return [part.strip().strip('"') for part in parts if part.strip()]


def _signal_names(text: str, flag: str) -> list[str]:
    from crossloop.design.identification import MAX_SIGNALS

    if not 0 < len(names := _split(text)) <= MAX_SIGNALS:
        raise InputError(f"{flag} should name 1 to {MAX_SIGNALS} columns, with commas between them")
    return names


def _input_names(text: str, disturbances: Sequence[str]) -> list[str]:
    """A disturbance is an input too, whether or not --inputs names it."""
    from crossloop.design.identification import MAX_SIGNALS

    names = _signal_names(text, "--inputs")
    names += [name for name in disturbances if name not in names]
    if len(names) > MAX_SIGNALS:
        raise InputError(
            f"--inputs and --disturbance name {len(names)} columns together, and the limit is {MAX_SIGNALS}"
        )
    return names


def _number(text: str, flag: str) -> float:
    try:
        if abs(number := float(text)) < 1e30:
            return number
    except ValueError:
        pass
    raise InputError(f"{flag}: '{text}' is not a number")


def _initial_inputs(text: str, count: int) -> list[float]:
    values = [_number(part, "--initial-inputs") for part in _split(text)]
    if values and len(values) != count:
        problem = (
            f"--initial-inputs needs a value for each input and disturbance, {count} in all, and has {len(values)}"
        )
        raise InputError(f"{problem}; write decimals with a point")
    return values


def _spans(text: str, signals: Sequence[str]) -> dict[str, float]:
    spans = {}
    for part in _split(text):
        name, _, width = (side.strip() for side in part.rpartition("="))
        if name not in signals:
            hint = f"; {suggest(name, signals)}" if name else ""
            raise InputError(f"--spans: '{part}' should be a signal and its span, as in {signals[-1]}=100{hint}")
        spans[name] = _number(width, "--spans")
        if spans[name] <= 0:
            raise InputError(f"--spans: the span of {name} should be above zero")
    return spans


def _report_rows(rows: int) -> None:
    if rows % _ROWS_PER_REPORT == 0:
        note(f"read {rows:,} rows")


def _cropped(recording: "Recording", start: float | None, end: float | None) -> "Recording":
    if start is None and end is None:
        return recording
    if (start or 0) >= min(end or math.inf, recording.time[-1]):
        raise InputError(f"--start should be before --end, and within the record's {recording.time[-1]:g} s")
    return recording.between(start or 0, end or math.inf)


def _document(result: "Identification") -> Mapping[str, object]:
    from crossloop.config.model import model_tables

    model = result.model
    return {
        "model": model_tables(model),
        "uncertainty": {y: {u: asdict(result.uncertainty[y, u]) for u in model.inputs} for y in model.outputs},
        "fit": {name: {"fit": fit.fit, "rms": fit.rms, "notes": fit.notes} for name, fit in result.outputs.items()},
        "disturbances": model.disturbances,
        "spans": dict(model.spans),
        "warnings": result.warnings,
    }


def _print_tables(data: Path, recording: "Recording", result: "Identification") -> None:
    from crossloop.config.duration import format_duration
    from crossloop.reports.identification import FIT_HEADINGS, PATH_HEADINGS, fit_rows, path_rows

    length = format_duration(recording.time[-1] - recording.time[0])
    print(f"{data.name}: {len(recording.time):,} samples over {length}; ± is one standard deviation")
    for headings, rows in ((PATH_HEADINGS, path_rows(result)), (FIT_HEADINGS, fit_rows(result))):
        grid = table(*headings)
        for row in rows:
            grid.add_row(*row)
        print()
        console().print(grid)
