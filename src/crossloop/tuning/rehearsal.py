"""A procedure in virtual time: the same guests in the same scan, on the project's simulated plant."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from crossloop.config.loader import with_tuning
from crossloop.config.project import Project
from crossloop.errors import Refused
from crossloop.runtime.experiment.hold import RELEASED, Bounds, Experiment
from crossloop.runtime.experiment.patterns import Pattern
from crossloop.runtime.experiment.trial import Terms, Trial, keeping_modes
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.state.carry_over import CarryOver
from crossloop.sim.simulation import Simulation
from crossloop.tuning.request import Progress, Stop
from crossloop.tuning.site import INTERRUPTED, About, Played, Tick, Tuning

_SCANS_PER_TICK = 2000
_SCANS_TO_ENGAGE = 500
"""A simulated PLC first has to hand its outputs over."""


class Rehearsal:
    def __init__(self, simulation: Simulation, stop: Stop = lambda: False) -> None:
        self.progress: Progress | None = None
        self._simulation, self._controller, self._stop = simulation, simulation.controller, stop

    def project(self) -> Project:
        return self._controller.program.project

    def read(self, paths: Iterable[str]) -> dict[str, Any]:
        return {path: self._controller.get(path) for path in paths}

    def begin(self, loops: Sequence[str], about: About, timeout: float) -> None:
        for scans_left in reversed(range(_SCANS_TO_ENGAGE)):
            self._simulation.step()
            try:
                self._experiment = Experiment(self._controller, loops, about, timeout)
            except Refused:
                if not scans_left:
                    raise
            else:
                self._began = self._simulation.time
                return

    def carry_out(self, command: Pattern | Bounds, tick: Tick) -> Played:
        experiment, rows = self._experiment, list[list[float]]()
        if isinstance(command, Bounds):
            experiment.hold(command)
        else:
            experiment.play(command)
        while self._run_while(lambda: experiment.playing):
            rows += experiment.drain()
            tick(self._simulation.time - self._began)
            if self._stop():
                experiment.end(INTERRUPTED)
        return Played(rows, experiment.notes, experiment.ended)

    def release(self, reason: str | None) -> str | None:
        experiment = self._experiment
        if reason or self._stop():
            experiment.end(reason or INTERRUPTED)
        experiment.release()
        self._run_while(lambda: experiment.stage != RELEASED)
        return experiment.ended

    def finish(self, outcome: str) -> None:
        self._experiment.leave()

    def try_out(
        self, loops: Sequence[str], about: About, terms: Terms, new: Tuning, old: Tuning, tick: Tick
    ) -> tuple[str | None, list[str]]:
        trial = Trial(self._controller, loops, about, terms)
        try:
            self.retune(new)
            self._simulation.step()
            trial.begin()
            while self._run_while(lambda: not trial.over.is_set()):
                tick(trial.elapsed)
                if self._stop():
                    trial.end(INTERRUPTED)
            if trial.ended:
                self.retune(old)
        finally:
            trial.leave()
        return trial.ended, [*filter(None, [trial.remark])]

    def retune(self, tuning: Tuning) -> None:
        program = compile_project(with_tuning(self.project(), tuning["decouplers"], tuning["model"]))
        command = keeping_modes(self._controller, tuning["settings"])
        self._controller.swap(CarryOver(self._controller.program, program), command=command)

    def _run_while(self, condition: Callable[[], bool]) -> int:
        """For a stretch at most. Gives the number of scans."""
        step = self._simulation.step
        for scans in range(_SCANS_PER_TICK):
            if not condition():
                return scans
            step()
        return _SCANS_PER_TICK
