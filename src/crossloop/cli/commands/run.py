import gc
import sys
from contextlib import ExitStack
from typing import Annotated, Literal

import typer

from crossloop.cli.options import PairNode, ProjectFile, RunFor, StateFolder
from crossloop.errors import InputError
from crossloop.garbage_collection import short_collections


def command(
    project: ProjectFile,
    state: StateFolder = None,
    node: PairNode = None,
    duration: RunFor = None,
    log_format: Annotated[Literal["text", "json"], typer.Option(help="The format of the log.")] = "text",
) -> None:
    """Run the controller, until Ctrl-C or SIGTERM."""
    from crossloop.cli.interrupt import stop_requests
    from crossloop.cli.logs import logging_to_stderr

    with stop_requests() as stop_asked, logging_to_stderr(as_json=log_format == "json"), ExitStack() as undo:
        gc.disable()  # until the scan starts: collecting among the imports would take a fifth of the start
        undo.callback(gc.enable)
        undo.enter_context(short_collections())
        from dataclasses import replace

        from crossloop.config.loader import load_for_control
        from crossloop.config.pair import as_node
        from crossloop.runtime.control.folder import default_folder
        from crossloop.runtime.process import run_controller
        from crossloop.runtime.system.supervised import SupervisedProcess

        loaded = replace(load_for_control(project), path=project.absolute())
        if loaded.redundancy and not node:
            raise InputError(f"{project} describes a standby pair; say which node this is, with --node a or --node b")
        if node and not loaded.redundancy:
            raise InputError(f"--node is for a standby pair, and {project} has no [redundancy]")
        loaded, folder = as_node(loaded, node), state or default_folder(loaded.name, node)
        station = [sys.executable, "-P", "-m", "crossloop.cli.station", str(folder), log_format]
        run_controller(loaded, folder, duration, stop_asked, SupervisedProcess("station", station))
