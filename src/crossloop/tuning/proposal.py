"""Whether a new controller should replace the one in service. Both are judged on the model that was just measured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crossloop.design import ClosedLoop, Controller, Decoupler, Identification, Model, NoAnswer, design, scaling
from crossloop.design.goal import Goal
from crossloop.design.result import Design
from crossloop.runtime.tunings.result import CandidateTerm, ErrorIndex
from crossloop.tuning.evaluation import require_direct_paths
from crossloop.tuning.group import Group
from crossloop.tuning.request import Request
from crossloop.tuning.run import Aborted, Run

_UNEXPLAINED = 0.3
"""The share of a pv's response that the model may leave unexplained, beyond the noise."""
_DOUBTFUL_PLANTS = 8
_DOUBT = 2.0
"""Standard deviations."""


@dataclass(frozen=True)
class Proposal:
    """`new` is None where the present controller is kept."""

    old: ClosedLoop
    new: ClosedLoop | None
    reason: str
    warnings: list[str] = field(default_factory=list)
    indexes: list[ErrorIndex] = field(default_factory=list)
    candidates: list[CandidateTerm] = field(default_factory=list)


class Judge:
    def __init__(self, run: Run, found: Identification, request: Request) -> None:
        """Raises Aborted if the model is not to be trusted."""
        require_direct_paths(found.model)
        _require_a_fit(run, found)
        group = run.group
        self._found, self._tags = found, group.project.tags
        self.model = scaling.balanced(replace(found.model, spans=_spans(group, found.model)))[0]
        tuned = group.controller if group.whole else Controller([group.controller.loops[i] for i in group.tuned])
        self.goal = Goal(request.objective, request.ms, request.noise_gain, _law(group, request), group.period)
        self.old = self.close(tuned)

    def close(self, controller: Controller) -> ClosedLoop:
        return ClosedLoop(self.model, controller, self.goal.period)

    def design(self, structure: str | Decoupler) -> Design:
        """Loops are never rewired. Raises NoAnswer."""
        goal, pairing = self.goal, dict(zip(self.model.outputs, self.model.inputs, strict=True))
        options: dict[str, Any] = {"objective": goal.objective, "ms": goal.ms, "noise_gain": goal.noise_gain}
        try:
            return design(
                self.model,
                controller=goal.controller,
                period=goal.period,
                pairing=pairing,
                structure=structure,
                pv_filters=self.old.controller.pv_filters,
                **options,
            )
        except ValueError as error:
            raise NoAnswer(str(error)) from None

    def can_run(self, decoupler: Decoupler) -> bool:
        """Only a tag can have an mv_delay: not a cascade's set point, nor an output to blocks."""
        return all(mv in self._tags for mv, delay in decoupler.mv_delay.items() if delay)

    def merit(self, closed: ClosedLoop) -> float:
        """Lower is better: the design's own score, with a handicap for being less robust or noisier than was asked."""
        return self.goal.score(closed) * math.sqrt(min(self.goal.excess(closed), 1e6))

    def against_old(self, new: ClosedLoop) -> float:
        return self.merit(new) / self.merit(self.old) if new.stable else math.inf

    def in_doubt(self, new: ClosedLoop) -> bool:
        """Whether it is unstable on some plant that the data leaves possible."""
        return not all(ClosedLoop(plant, new.controller, new.period).stable for plant in self._possible_plants())

    def _possible_plants(self) -> Iterator[Model]:
        """A gain that is larger than the fit says comes with a lag that is longer, since the slope is well known."""
        random, model = np.random.default_rng(0), self.model
        for _ in range(_DOUBTFUL_PLANTS):
            paths = {pv: {mv: model[pv, mv] for mv in model.inputs} for pv in model.outputs}
            for pv, mv, path in model.paths():
                doubt, (one, other) = self._found.uncertainty[pv, mv], random.choice([-_DOUBT, _DOUBT], 2)
                factor = (1 + min(_DOUBT * doubt.gain / abs(path.gain), 1.0)) ** (one / _DOUBT)
                lags = [lag * factor if k == 0 and not lag.imag else lag for k, lag in enumerate(path.lags)]
                delay = max(path.delay + other * min(doubt.delay, scaling.residence([path]) / 10), 0.0)
                paths[pv][mv] = replace(path * factor, lags=lags, delay=delay)
            yield Model.from_paths(paths, model.spans)


DOUBT = "the model is too uncertain to be sure that it is stable; a larger --amplitude and --band would pin it down"


def improvement(judge: Judge, new: ClosedLoop) -> str:
    old = judge.old
    if not old.stable:
        return f"on the measured plant the present controller is not stable, and the new one has Ms {new.ms:.2f}"
    changes = (f"{new.iae(upset) / old.iae(upset) - 1:+.0%}" for upset in ("setpoint", "load"))
    return "predicted IAE {} for set points and {} for loads, with Ms {:.2f} in place of {:.2f}".format(
        *changes, new.ms, old.ms
    )


def _spans(group: Group, model: Model) -> dict[str, float]:
    return {name: span for name, span in group.spans.items() if name in (*model.outputs, *model.inputs)}


def _law(group: Group, request: Request) -> str:
    laws = {group.project.loops[group.loops[index]].kind.law_name for index in group.tuned}
    derivative = any(group.controller.loops[index].td for index in group.tuned)
    return request.controller or ("fopid" if laws == {"fopid"} else "pid" if derivative else "pi")


def _require_a_fit(run: Run, found: Identification) -> None:
    for index in run.group.tuned:
        name = run.group.pvs[index].name
        fit = found.outputs[name]
        share = math.sqrt(max(fit.rms**2 - (1.3 * run.noise[index]) ** 2, 0)) / np.std(fit.predicted - fit.baseline)
        if share > _UNEXPLAINED:
            raise Aborted(
                f"no model can be trusted: beyond the noise, {share:.0%} of what {name} did is unexplained. The plant "
                "was upset, or a valve sticks, or it is far from linear over this --amplitude"
            )
