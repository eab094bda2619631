"""`crossloop plant`: the simulator, in place of a project's devices."""

from typing import Annotated

import typer

from crossloop.cli.commands._bench import Bind, Client, Seed, Yes, confirm_contact
from crossloop.cli.commands._plant_changes import subcommands
from crossloop.cli.options import ProjectFile, RunFor

SUBCOMMANDS = subcommands

Also = Annotated[
    list[str] | None,
    typer.Option("--also", metavar="PROTOCOL[:PORT]", help="Serve all tags on this protocol, too. May be repeated."),
]


def command(
    project_file: ProjectFile,
    duration: RunFor = None,
    bind: Bind = None,
    also: Also = None,
    client: Client = False,
    seed: Seed = None,
    yes: Yes = False,
) -> None:
    """Simulate the plant and its devices in real time.

    While it runs, you can use `crossloop plant set`, `get`, `fault` and `clear` in another terminal.
    """
    from crossloop.cli.interrupt import stop_requests
    from crossloop.cli.logs import logging_to_stderr
    from crossloop.config.loader import load_project
    from crossloop.sim.live.event_loop import run_on_plant_loop

    project = load_project(project_file)
    if client:
        confirm_contact(project, "write simulated measurements into", yes)

    async def simulate() -> None:
        from crossloop.sim.live.commands import taking_commands
        from crossloop.sim.live.plant import Wiring, live_plant

        async with live_plant(project, Wiring(bind=bind, also=also or (), client=client), seed) as plant:
            with taking_commands(project, plant):
                for message in plant.messages:
                    print(message, flush=True)
                await plant.run(stop_asked, duration)

    with stop_requests() as stop_asked, logging_to_stderr():
        run_on_plant_loop(simulate())
