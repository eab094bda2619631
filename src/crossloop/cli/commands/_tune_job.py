"""Running an experiment for the command line, and showing what came of it."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import typer

from crossloop.cli.interrupt import stop_requests
from crossloop.cli.output import console, note, print_json, print_rows
from crossloop.errors import InputError
from crossloop.reports import tuning_text as text
from crossloop.runtime.control.client import Client, local_user
from crossloop.runtime.control.folder import default_folder, find_folder
from crossloop.tuning import History, Progress, Request, Result, Tuner
from crossloop.tuning.request import Report, Stop

_WAY = "command line"
_REPORT_INTERVAL = 10.0
"""Seconds between two lines about the same phase, in a log."""


def tuner(state: Path | None) -> Tuner:
    return Tuner(find_folder(state), local_user(), _WAY)


def experiment(
    request: Request,
    state: Path | None,
    simulate: bool,
    project: str | None,
    seed: int | None,
    into: Path | None,
    as_json: bool,
) -> None:
    if not simulate and (project or seed is not None):
        raise InputError("a project and --seed go with --simulate; a running controller is named by --state")
    if project and Path(request.name).is_file() and not Path(project).is_file():  # the project came first
        request, project = replace(request, name=project), request.name
    if into:
        from crossloop.config.loader import load_project

        load_project(into)
    with stop_requests() as stop, shown_progress() as report:
        result = (
            _rehearse(request, state, project, seed, report, stop)
            if simulate
            else tuner(state).run(request, report, stop)
        )
    if into and result["outcome"] in ("proposed", "applied"):
        write_into(into, result)
    conclude(result, as_json)


def _rehearse(
    request: Request, state: Path | None, name: str | None, seed: int | None, report: Report, stop: Stop
) -> Result:
    """Its record is kept apart from the real ones, so that it can never be applied to the real plant."""
    from crossloop.config.loader import load_project
    from crossloop.sim.scenarios import find_project
    from crossloop.sim.simulation import Simulation
    from crossloop.tuning.archive import run_and_keep
    from crossloop.tuning.conductor import Conductor
    from crossloop.tuning.rehearsal import Rehearsal
    from crossloop.tuning.settings import live_settings
    from crossloop.tuning.site import LiveSite

    if name:
        project, settings = load_project(find_project(name)), {}
    else:
        with Client(state) as client:
            live, state = LiveSite(client, stop), client.folder
            project = live.project()
            settings = live_settings(live, project, request.name)
    site = Rehearsal(Simulation(project, seed), stop)
    if settings:
        site.retune({"decouplers": {}, "model": None, "settings": settings})
    conductor = Conductor(site, request, local_user(), "simulation", report)
    note("This is a rehearsal in virtual time: no device is touched.")
    return run_and_keep(conductor, History(state or default_folder(project.name), "rehearsals"), report, simulated=True)


def write_into(path: Path, result: Result) -> None:
    from pydantic import TypeAdapter

    from crossloop.config.edit import write_controller
    from crossloop.config.model import ModelTables, to_model
    from crossloop.tuning.settings import controller_from

    model = to_model(TypeAdapter(ModelTables).validate_python(result["model"])) if result["tuning"]["model"] else None
    for remark in write_controller(path, controller_from(result["controller"]), model):
        note(remark)
    note(f"wrote the tuning of experiment {result['id']} into {path}")


@contextmanager
def shown_progress() -> Iterator[Report]:
    """A spinner on a terminal. Elsewhere, a line for each phase and now and then another."""
    from rich.text import Text

    spinner = console(stderr=True).status("") if sys.stderr.isatty() else None
    last, last_time = Progress("", 0, 0, ""), 0.0

    def report(progress: Progress) -> None:
        nonlocal last, last_time
        if progress.announcement != last.announcement:
            note(progress.announcement)
        line = f"{progress.share:4.0%}  {progress.phase}; about {text.roughly(progress.remaining)} left"
        if spinner:
            spinner.update(Text(line))
            spinner.start()
        elif progress.phase != last.phase or time.monotonic() - last_time > _REPORT_INTERVAL:
            note(line)
            last_time = time.monotonic()
        last = progress

    try:
        yield report
    finally:
        if spinner:
            spinner.stop()


def conclude(result: Result, as_json: bool, in_full: bool = True) -> None:
    """Print a result, and exit with 1 if it is a no."""
    if as_json:
        print_json({key: value for key, value in result.items() if key != "responses"})
    else:
        for rows in (text.indexes(result), text.candidates(result)) * in_full + (text.comparison(result),):
            print_rows(rows)
        print(text.headline(result))
    for warning in result["warnings"]:
        note(f"warning: {warning}")
    if result["report"]:
        note(f"report: {result['report']}")
    if result["outcome"] == "proposed" and not result.get("simulated"):
        note(f"`crossloop tune apply {result['id']}` puts it into service")
    if result["outcome"] in ("aborted", "reverted"):
        if as_json:
            note(text.headline(result))
        raise typer.Exit(1)
