"""Running an experiment for the command line, and showing what came of it."""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import typer

from crossloop.cli.interrupt import stop_requests
from crossloop.cli.output import console, note, print_json, print_rows
from crossloop.errors import InputError, Refused
from crossloop.runtime.control.client import Client, local_user
from crossloop.runtime.control.folder import default_folder, find_folder
from crossloop.runtime.tunings.history import History
from crossloop.runtime.tunings.result import Result
from crossloop.tuning import LiveBackend, Progress, Request, Tuner, text
from crossloop.tuning.request import Report, Stop

_WAY = "command line"
_REPORT_INTERVAL = 10.0
"""Seconds between two lines about the same phase, in a log."""


def tuner(state: Path | None) -> Tuner:
    return Tuner(LiveBackend(find_folder(state)), local_user(), _WAY)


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
        raise InputError("a project and --seed go with --simulate; to choose a running controller, use --state")
    if project and Path(request.name).is_file() and not Path(project).is_file():  # the project came first
        request, project = replace(request, name=project), request.name
    if into:
        from crossloop.config.loader import load_project

        if request.name.removeprefix("loops.") in load_project(into).plc_loops:
            raise InputError(f"--into: the loop '{request.name}' runs in a PLC, so its tuning is not in the project")
    announced = "" if simulate else _confirm_proposed_limits(request, state)
    with stop_requests() as stop, shown_progress(announced) as report:
        result = (
            _rehearse(request, state, project, seed, report, stop)
            if simulate
            else tuner(state).run(request, report, stop)
        )
    refused = request.apply and result["outcome"] == "proposed"
    if into and result["outcome"] in ("proposed", "applied") and not refused and "caution" not in result:
        write_into(into, result)
    conclude(result, as_json, refused=refused)


def _confirm_proposed_limits(request: Request, state: Path | None) -> str:
    """On a terminal, ask before moving within limits that nobody gave. Gives the announcement, if it was shown."""
    if not ((proposal := text.proposed_limits(request)) and sys.stdin.isatty() and sys.stderr.isatty()):
        return ""
    note(announcement := tuner(state).announce(request))
    note(proposal)
    print("Start the test? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise Refused("nothing was moved; --amplitude and --band set other limits")
    return announcement


def _rehearse(
    request: Request, state: Path | None, name: str | None, seed: int | None, report: Report, stop: Stop
) -> Result:
    """Its record is kept apart from the real ones, so that it can never be applied to the real plant."""
    from crossloop.config.loader import load_project
    from crossloop.signal_path import HANDSHAKE
    from crossloop.sim.scenarios import find_project
    from crossloop.sim.simulation import Simulation
    from crossloop.sim.virtual_controller import VirtualController
    from crossloop.tuning.settings import in_service

    if name:
        project = load_project(find_project(name))
    else:
        with Client(state) as client:
            project, state = in_service(client, request.name), client.folder
    simulation, history = Simulation(project, seed), History(state or default_folder(project.name), "rehearsals")
    if project.handshake:  # A rehearsal has no operator who could ask for control.
        simulation.set({HANDSHAKE / "enabled": True})
    with tempfile.TemporaryDirectory(prefix="crossloop-") as folder:
        rehearsal = Tuner(VirtualController(simulation, Path(folder), history), local_user(), "simulation")
        rehearsal.announce(request)
        note("This is a rehearsal in virtual time: no device is touched.")
        return rehearsal.run(request, report, stop, simulated=True)


def write_into(path: Path, result: Result) -> None:
    from crossloop.tuning.project_file import write_tuning

    for remark in write_tuning(path, result):
        note(remark)
    note(f"wrote the tuning of experiment {result['id']} into {path}")


@contextmanager
def shown_progress(announced: str = "") -> Iterator[Report]:
    """A spinner on a terminal. Elsewhere, a line for each phase and now and then another."""
    from rich.text import Text

    spinner = console(stderr=True).status("") if sys.stderr.isatty() else None
    last, last_time = Progress("", 0, 0, announced), 0.0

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


def conclude(result: Result, as_json: bool, in_full: bool = True, refused: bool = False) -> None:
    """Print a result, and exit with 1 if it is a no, or if applying it was `refused`."""
    if as_json:
        print_json({key: value for key, value in result.items() if key != "responses"})
    else:
        details = [text.indexes(result), text.candidates(result), text.check(result)] if in_full else []
        for rows in (*details, text.comparison(result), text.diagnoses(result)):
            print_rows(rows)
        print(text.headline(result))
    for warning in result["warnings"] if as_json else text.other_warnings(result):
        note(f"warning: {warning}")
    if result["report"]:
        note(f"report: {result['report']}")
    if result["outcome"] == "proposed" and not result.get("simulated"):
        note(f"`crossloop tune apply {result['id']}` puts it into service{' even so' if 'caution' in result else ''}")
    if result["outcome"] == "applied" and "plc_parameters" in result and not result.get("simulated"):
        note("enter the new values in the PLC's own project too, or its next download brings the old ones back")
    if refused or result["outcome"] in ("aborted", "reverted"):
        if as_json:
            note(text.headline(result))
        raise typer.Exit(1)
