import gc
import sys
from contextlib import ExitStack
from typing import Annotated, Literal

import typer

from crossloop.cli.options import ProjectFile, RunFor, StateFolder


def command(
    project: ProjectFile,
    state: StateFolder = None,
    duration: RunFor = None,
    log_format: Annotated[Literal["text", "json"], typer.Option(help="The form of the log.")] = "text",
) -> None:
    """Run the controller, until Ctrl-C or SIGTERM."""
    from crossloop.cli.interrupt import stop_requests
    from crossloop.cli.logs import logging_to_stderr

    with stop_requests() as stop_asked, logging_to_stderr(as_json=log_format == "json"), ExitStack() as undo:
        gc.disable()  # until the scan starts: collecting among the imports would take a fifth of the start
        undo.callback(gc.enable)
        from dataclasses import replace

        from crossloop.config.loader import load_for_control
        from crossloop.runtime.control.folder import default_folder
        from crossloop.runtime.process import run_controller
        from crossloop.runtime.system.supervised import SupervisedProcess

        loaded = replace(load_for_control(project), path=project.absolute())
        folder = state or default_folder(loaded.name)
        station = SupervisedProcess("station", [sys.executable, "-m", "crossloop.cli.station", str(folder), log_format])
        run_controller(loaded, folder, duration, stop_asked, station)
