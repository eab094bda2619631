"""What an experiment comes to, as the plain data that is printed, stored and shown on the station."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from crossloop.config.model import model_tables
from crossloop.design import ClosedLoop, Controller, Transfer
from crossloop.reports.design_text import formula, number
from crossloop.runtime.experiment.trial import Terms
from crossloop.tuning.group import Group
from crossloop.tuning.proposal import Proposal
from crossloop.tuning.run import Run
from crossloop.tuning.settings import tuning_of
from crossloop.tuning.sizing import frequency_of_lag

_POINTS = 201
_TRIAL_SETTLINGS, _TRIAL_PERIODS = (2, 6), 8
"""A trial lasts for this many periods of the slowest oscillation to be feared, within these many settling times."""
_NUDGE_OF_BAND, _NUDGE_OF_AMPLITUDE, _NUDGE_OF_SPAN = 0.03, 0.05, 0.001
_FLOOR_OF_BAND, _FLOOR_OF_NOISE = 0.02, 10
"""Noise alone spans about eight standard deviations in a long record."""


def describe(run: Run, proposal: Proposal) -> dict[str, Any]:
    old, new = proposal.old, proposal.new
    described = {
        "outcome": "proposed" if new else "kept",
        "reason": proposal.reason,
        "model": model_tables(old.plant),
        "comparison": [{"what": what, "old": was, "new": now} for what, (was, now) in _comparison(old, new or old)],
        "performance": {"old": _figures(old), "new": _figures(new or old)},
        "responses": _responses(old, new or old),
        **proposal.details,
    }
    if new:
        described["controller"] = _within(run.group, new.controller).as_dict()
        described["tuning"] = tuning_of(run.group, new.controller, new.plant)
        described["trial"] = _trial(run, new)._asdict()
    return described


def _within(group: Group, tuned: Controller) -> Controller:
    """The whole group's controller, also where only one of its loops was tuned."""
    new = {loop.mv: loop for loop in tuned.loops}
    return (
        tuned
        if group.whole
        else replace(group.controller, loops=[new.get(one.mv, one) for one in group.controller.loops])
    )


def _figures(closed: ClosedLoop) -> dict[str, Any]:
    figures = {"stable": closed.stable, "ms": closed.ms, "noise_gain": closed.noise_gain}
    return figures | {"iae_setpoint": closed.iae(), "iae_load": closed.iae("load")}


def _comparison(old: ClosedLoop, new: ClosedLoop) -> Iterator[tuple[str, list[str]]]:
    """Each row's name, and its old and new text."""
    for pair in zip(old.controller.loops, new.controller.loops, strict=True):
        for key in pair[0].settings() | pair[1].settings():
            if key in ("gain", "ti") or getattr(pair[0], key) != getattr(pair[1], key):
                yield f"{pair[0].pv}: {key}", [number(getattr(loop, key)) for loop in pair]
    both = old.controller.decoupler, new.controller.decoupler
    if places := {**both[0].terms, **both[1].terms}:
        yield "decoupler", [one.structure if one.terms else "none" for one in both]
    for to, source in places:
        yield f"{source} to {to}", [formula(one.terms.get((to, source), Transfer(to == source))) for one in both]
    for mv in old.controller.mvs:
        if any(delays := [one.mv_delay.get(mv, 0.0) for one in both]):
            yield f"{mv}: mv_delay", [*map(number, delays)]
    names = {"ms": "Ms", "iae_setpoint": "IAE, set points", "iae_load": "IAE, loads", "noise_gain": "noise gain"}
    for key, name in names.items():
        yield name, [number(_figures(one)[key], 3) if one.stable else "unstable" for one in (old, new)]


def _responses(old: ClosedLoop, new: ClosedLoop) -> dict[str, Any] | None:
    """To a set-point step of one unit in each loop."""
    if not new.stable:
        return None
    duration = 1.5 * new.settling_time()
    duration = min(max(old.settling_time(), duration), 3 * duration) if old.stable else duration
    curves = [closed.responses("setpoint", duration, _POINTS) if closed.stable else None for closed in (old, new)]
    pvs = list(enumerate(new.controller.pvs))
    steps = [
        {"step": stepped, "pv": pv}
        | {
            key: curve and [0.0, *(float(f"{value:.5g}") for value in curve.pv[1:, i, j] / curve.steps[j])]
            for key, curve in zip(("old", "new"), curves, strict=True)
        }
        for j, stepped in pvs
        for i, pv in pvs
    ]
    return {"time": np.linspace(0, duration, _POINTS).tolist(), "steps": steps}


def _trial(run: Run, new: ClosedLoop) -> Terms:
    group, settling, tuned = run.group, new.settling_time(), list(run.group.tuned)
    scan = Transfer(1, delay=group.period)
    slowest = min(frequency_of_lag(row[i] * scan, 180) for i, row in enumerate(new.plant.terms))
    least, most = (count * settling for count in _TRIAL_SETTLINGS)
    duration = min(max(_TRIAL_PERIODS * 2 * math.pi / slowest, least), most)
    loads = new.responses("load", points=_POINTS)
    per_unit = (np.abs(loads.pv).max(axis=0) / loads.steps / run.bands[tuned, None]).max(axis=0)
    nudges = np.zeros(run.size)
    nudges[tuned] = np.minimum(_NUDGE_OF_BAND / per_unit, _NUDGE_OF_AMPLITUDE * run.max_amplitudes[tuned])
    nudges = np.minimum(nudges, [_NUDGE_OF_SPAN * (mv.span or math.inf) for mv in group.mvs])
    floors = np.maximum(_FLOOR_OF_BAND * run.bands, _FLOOR_OF_NOISE * run.noise)
    return Terms(duration, nudges.tolist(), floors.tolist(), run.bands.tolist())
