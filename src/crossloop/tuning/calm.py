"""Waiting for closed loops to be calm, and telling a disturbance from loops that oscillate or run away."""

import numpy as np

from crossloop.design import ClosedLoop, Model, NoAnswer
from crossloop.design.final_elements import without_ripple
from crossloop.design.model import Array
from crossloop.runtime.experiment.patterns import Steps
from crossloop.runtime.experiment.signals import RandomSignals
from crossloop.tuning.fitting import fit_with_disturbances
from crossloop.tuning.run import MIN_WINDOW, Aborted, Run, Script
from crossloop.tuning.trends import creep, swings

_CALM, _LAST_RESORT = 0.3, 0.85
"""Shares of the band."""
_MAX_WINDOWS = 40
_STILL, _SETTLING_WINDOWS = 0.005, 6
"""A pv that creeps by more than this share of its band in a window is waited for, but a disturbance may never end."""
_AT_END, _MUCH = 0.99, 0.2
"""Shares of the amplitude, and of the time."""
_HALF_PERIODS, _IRREGULAR, _DYING = 4, 0.12, 0.8
"""An oscillation has this many half periods whose lengths differ by less than this share, and keeps this much of its
size."""


class Restless(Exception):
    """The loops cannot be tested while they are closed. The message says why."""


def await_calm(run: Run) -> Script[None]:
    """Before the test: until each pv stands at its set point. Raises Restless."""
    window, loops = MIN_WINDOW * run.group.period, run.group.controller.loops
    window = max([window, *(2 * relay.cycle for relay in run.group.relays)])
    for count in range(_MAX_WINDOWS):
        yield Steps(steps=[(window, 0.0)])
        run.expected += window * bool(count)
        pvs, errors = run.since(run.now - window)[2], run.errors(run.now - window)
        noise = np.diff(pvs, axis=0).std(axis=0)
        _check_ripple(run)
        calm = np.ptp(pvs, axis=0) < _CALM * run.bands + 5 * noise
        calm &= (np.abs(errors.mean(axis=0)) < _CALM / 2 * run.bands + noise) | np.isinf([loop.ti for loop in loops])
        # The fit takes the plant to start at rest, and the end of an earlier transient would bias its gain.
        if count < _SETTLING_WINDOWS:
            calm &= np.abs(creep(pvs)) < _STILL * run.bands + noise
        if calm.all():
            run.take_stock(window, steady=False, closed=True)
            return
        _check_for_oscillation(run)
        window = min(1.5 * window, run.window)
    name = run.group.loops[int(np.argmin(calm))]
    raise Aborted(f"the loop '{name}' did not come to its set point; let it settle, or give a wider --band")


def _check_ripple(run: Run) -> None:
    """Test signals that are smaller than the ripple of a relay's pulses give a wrong model."""
    if not (relays := run.group.relays):
        return
    cycle = max(relay.cycle for relay in relays)
    time, _, pvs, _ = run.since(run.now - 2 * cycle)
    noise = np.diff(pvs, 2, axis=0).std(axis=0) / 2
    for pv, values, scatter, band in zip(run.group.pvs, pvs.T, noise, run.bands, strict=True):
        ripple = float(np.ptp((values - without_ripple(time, values, relays))[time > run.now - cycle]))
        if ripple > _CALM * band + 5 * scatter:
            raise Aborted(
                f"the relay's pulses leave a ripple of {pv.format(ripple, 2)} on {pv.name}, which would hide the test; "
                "shorten the `cycle` of its block"
            )


def recover(run: Run, stretch: float, needs_more_mv: bool) -> Script[None]:
    """After a retreat: without signals, until the pvs are back. Raises Restless."""
    _check_for_oscillation(run)
    # An unstable loop would be out of its band before it had shown enough periods.
    if (name := _from_end_to_end(run)) and _unstable_plants(run):
        raise Restless(f"the loop '{name}' oscillates")
    confined, watchful = not needs_more_mv, True
    for _ in range(_MAX_WINDOWS):
        notes = yield _no_signals(run, stretch / 5, confined, _LAST_RESORT if watchful else 1.0)
        if notes["at_soft_limit"]:
            _check_for_runaway(run)
        confined &= not (notes["at_soft_limit"] or notes["stalled"])
        watchful &= not notes["at_soft_limit"]
        _check_for_oscillation(run)
        _, _, pvs, mvs = run.since(run.now - stretch / 5)
        if (np.abs(pvs.mean(axis=0) - run.centres) < _CALM * run.bands).all():
            if not confined:  # A disturbance has moved the operating point, and the amplitude counts from there.
                run.rests = mvs.mean(axis=0)
            return
    raise Aborted(
        "the loops did not return to their set points after the test signals were removed; check whether something "
        "is disturbing the plant"
    )


def _from_end_to_end(run: Run) -> str | None:
    """A loop whose mv has spent much of the test at the ends of its amplitude, and has gone to and fro between them."""
    shares = ((run.since(run.held_from)[3] - run.rests) / run.amplitudes).T
    for name, share in zip(run.group.loops, shares, strict=True):
        if np.mean(np.abs(share) > _AT_END) > _MUCH and swings(share, _AT_END):
            return name
    return None


def look_for_instability(run: Run, stretch: float) -> Script[None]:
    """A model calls the loops unstable. Without the signals they show whether they are, and then it raises Restless."""
    notes = yield _no_signals(run, 3 * stretch, confined=True, soft_limit=_LAST_RESORT)
    _check_for_oscillation(run, _CALM / 6)
    if notes["at_soft_limit"]:
        _check_for_runaway(run)


def _no_signals(run: Run, duration: float, confined: bool, soft_limit: float) -> RandomSignals:
    return RandomSignals(
        duration=duration,
        holds=[],
        shapes=[],
        windows=run.windows() if confined else [],
        timeout=0.8 * duration,
        soft_limits=run.limits(soft_limit),
        bands=run.limits(1.0),
    )


def _check_for_oscillation(run: Run, share_of_band: float = _CALM) -> None:
    time, errors = run.since(0)[0], run.errors(0)
    for name, error, band in zip(run.group.loops, errors.T, run.bands, strict=True):
        if _oscillates(time, without_ripple(time, error, run.group.relays), share_of_band * band):
            raise Restless(f"the loop '{name}' oscillates")


def _oscillates(time: Array, error: Array, large: float) -> bool:
    """Whether its last half periods are regular and large, and do not die away."""
    noise = float(np.median(np.abs(np.diff(error, 2)))) if len(error) > 2 else 0.0
    clear = np.flatnonzero(np.abs(error) > max(2.5 * noise, large / 30))
    crossings = clear[1:][np.diff(np.sign(error[clear])) != 0][-_HALF_PERIODS - 1 :]
    if len(crossings) <= _HALF_PERIODS:
        return False
    lengths, peaks = np.diff(time[crossings]), np.maximum.reduceat(np.abs(error), crossings)
    regular = lengths.std() < _IRREGULAR * lengths.mean() and time[-1] - time[crossings[-1]] < 1.5 * lengths.mean()
    return bool(regular and peaks[-2:].max() > max(large, _DYING * peaks[:2].max()))


def _check_for_runaway(run: Run) -> None:
    """A pv has gone on drifting off without any signal. Opening its loop is right only if the loop is the cause."""
    if plants := _unstable_plants(run):
        for name, loop in zip(run.group.loops, run.group.controller.loops, strict=True):
            if all(plant[loop.pv, loop.mv].gain * loop.gain < 0 for plant in plants):
                raise Restless(f"the loop '{name}' runs away with a gain of the wrong sign")
        raise Restless("the loops run away, because they work against each other")


def _unstable_plants(run: Run) -> list[Model]:
    """The plants that the record allows, if the present controller makes all of them unstable; or none."""
    try:
        estimate = fit_with_disturbances(run)
    except NoAnswer:
        return []
    model, controller = estimate.model, run.group.controller
    is_stable = all(path.stable or path.integrators for _, _, path in model.paths())
    plants = [model, *estimate.plausible_plants(4)]
    return (
        plants if is_stable and not any(ClosedLoop(one, controller, run.group.period).stable for one in plants) else []
    )
