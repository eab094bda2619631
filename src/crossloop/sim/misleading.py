"""The circumstances at the end of a run that make its figures misleading, or explain why it failed a test."""

from collections.abc import Iterator

from crossloop.blocks.io.handshake import Inhibit
from crossloop.config.direction import wrong_signs
from crossloop.runtime.program.status import loop_reason
from crossloop.signal_path import HANDSHAKE, LOOPS
from crossloop.sim.bench import Bench
from crossloop.sim.simulation import Simulation

_INHIBITS = {reason.word: reason.explanation for reason in Inhibit} | {
    Inhibit.NOT_ENABLED.word: 'it waits for an operator; in a scenario, write `set = { "handshake.enabled" = true }`'
}


def warnings_at_end(bench: Bench) -> Iterator[str]:
    """In real time, only the handshake is looked at."""
    project = bench.paths.project
    if bench.paths.program and project.handshake and (reason := _INHIBITS[bench.get(HANDSHAKE / "reason")]):
        yield f"the PLC ends in control: {reason}"
    if isinstance(bench, Simulation):
        yield from _loop_warnings(bench)


def _loop_warnings(simulation: Simulation) -> Iterator[str]:
    project, rig, program = simulation.project, simulation.rig, simulation.controller.program
    for name, loop in project.loops.items():
        if loop.pv in project.tags and loop.pv not in {*rig.measured, *rig.driven, *project.sources}:
            yield (
                f"the plant does not move '{loop.pv}', the process variable of loop {name}; see `signals` under [plant]"
            )
        if reason := loop_reason(program, program.image, name):
            yield f"loop {name} ends in {simulation.get(LOOPS / name / 'actual_mode')}: {reason}"
    for name, cause in wrong_signs(project):
        if simulation.get(LOOPS / name / "limit") != "none" or simulation.get(LOOPS / name / "reason") != "none":
            yield f"loop {name} ran away: {cause}"
