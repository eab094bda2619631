"""The relay test, which needs no model. On each input in turn:

1. A staircase grows from next to nothing until a pv answers. That gives the sign of the gain, and a safe amplitude.
2. The plain relay oscillates near −180°, which shows the dead times.
3. The relay with an integrator oscillates near −90°. A path without dead time has no such frequency, so the relay is
   given a fixed number of cycles and need not converge.

A rough model of all that then sizes a doublet on each input, which shows the gains and the slow lags. The relays'
periods are reported, but the model is fitted to every sample, so a cycle that an upset spoils costs little.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from crossloop.blocks.laws.loop import Mode
from crossloop.design import Identification, Model
from crossloop.design.model import Array, evaluate
from crossloop.runtime.experiment.patterns import Relay, Steps
from crossloop.runtime.tunings.result import RelayCycles
from crossloop.tuning import sizing
from crossloop.tuning.group import Group
from crossloop.tuning.run import Aborted, Run, Script

_TIME_SCALES_PER_INPUT = 20
_SURVEY_SHARE = 0.6
"""Of the time for one input. Both figures are only for the forecast."""
_HIGHEST_PROCESS_GAIN = 20
"""In spans of the pv per span of the mv. The staircase starts low enough for that."""
_OWN_ANSWER, _OTHER_ANSWER = 0.05, 0.15
"""The share of its room by which the loop's own pv, or another, has to move to end the staircase."""
_UNMISTAKABLE, _HYSTERESIS = 4.5, 3.0
"""In standard deviations of the noise."""
_MIN_HYSTERESIS = 0.02
"""Of the room, for a pv that shows no noise but may be quantised."""
_LONGEST_ECHO = 6
"""The wait for a late answer, in lengths of the staircase, where the loops' pace would have it longer."""
_FIRST_SWING, _DOUBLET_SWING = 0.25, 0.5
"""The share of its room that the liveliest pv is to use under the first relay, and under a doublet."""
_LEVEL_SCANS = 15
_TRIES = 3
_WELL_KNOWN = 0.03
"""The uncertainty of a gain, as a share of the largest in its row, above which the doublets are repeated."""


def forecast(group: Group) -> float:
    return sum(map(group.time_scale, group.tuned)) * _TIME_SCALES_PER_INPUT


def relay_test(run: Run) -> Script[tuple[Identification, list[RelayCycles]]]:
    yield from run.take_hold()
    cycles = yield from survey(run, (1 - _SURVEY_SHARE) / _SURVEY_SHARE)
    longest = max(each["duration"] for each in cycles)
    found = run.identify()
    for stretch in (1, 2):
        yield from _doublets(run, found.model, cycles, stretch, longest)
        found = run.identify()
        if _well_known(run, found):
            break
    return found, cycles


def survey(run: Run, more: float) -> Script[list[RelayCycles]]:
    """The staircase and both relays. `more` is what follows, as a share of that, for the forecast."""
    found: list[RelayCycles] = []
    for index in run.group.tuned:
        found.append((yield from _survey_input(run, index)))
        each = float(np.mean([cycles["duration"] for cycles in found]))
        run.expected = run.now + each * (len(run.group.tuned) * (1 + more) - len(found))
    return found


def _survey_input(run: Run, index: int) -> Script[RelayCycles]:
    name, start = run.group.mvs[index].name, run.now
    run.enter(f"finding the sign of the gain of {name}")
    relay = yield from _first_relay(run, index)
    probed = run.now - start

    run.enter(f"relay on {name}")
    relay, periods = yield from _plain_relay(run, relay)
    slow: list[float] = []
    if periods:
        run.enter(f"relay with integrator on {name}")
        slow = yield from _integrating_relay(run, relay, periods[-1], probed)
    yield from run.rest(relay.dwell, index)
    yield from run.come_to_rest(max(max(slow + periods, default=0) / 3, min(run.window, probed)), index)
    last_period, last_slow = (own[-1] if own else None for own in (periods, slow))
    return RelayCycles(
        mv=name,
        sign=relay.sign,
        amplitude=relay.amplitude,
        hysteresis=relay.hysteresis,
        period=last_period,
        integrator_period=last_slow,
        duration=run.now - start,
    )


def _first_relay(run: Run, index: int) -> Script[Relay]:
    """A relay that is safe to begin with, by the whole answer to the staircase: some of it comes a dead time late."""
    group, max_amplitude = run.group, _max_amplitude(run, index)
    start, levels = yield from _probe(run, index, max_amplitude)
    end, margins = run.now, run.margins(levels)
    yield from run.rest(min(max(map(group.time_scale, range(run.size))), _LONGEST_ECHO * (end - start)), index)

    time, offsets, pvs, _ = run.since(start)
    shares = (uniform_filter1d(pvs, len(pvs) // 30 + 1, axis=0) - levels) / margins
    peaks = np.abs(shares).argmax(axis=0)
    answers = shares[peaks, np.arange(run.size)]
    return Relay(
        loop=index,
        soft_limits=(),
        free=list(run.free),
        sign=1.0 if answers[index] >= 0 else -1.0,
        levels=levels.tolist(),
        margins=margins.tolist(),
        amplitude=min(float(offsets.max() * _FIRST_SWING / np.abs(answers).max()), max_amplitude),
        max_amplitude=max_amplitude,
        hysteresis=max(_HYSTERESIS * run.noise[index], _MIN_HYSTERESIS * margins[index]),
        timeout=2 * (run.now - start),
        dwell=float(np.max(time[peaks] - end, where=np.abs(answers) > np.abs(answers).max() / 3, initial=0)),
        good_cycles=2,
        max_cycles=6,
    )


def _probe(run: Run, index: int, max_amplitude: float) -> Script[tuple[float, Array]]:
    """When the staircase began, and the pvs' levels then. An answer before it has begun is an upset."""
    for _ in range(_TRIES):
        start, levels = run.now, run.levels(_LEVEL_SCANS * run.group.period)
        yield from _staircase(run, index, levels, max_amplitude)
        if np.count_nonzero(run.since(start)[1]):
            return start, levels
        yield from run.come_to_rest(run.window, index)
    raise Aborted("the pvs do not keep still while the loops are held; is the plant being upset?")


def _max_amplitude(run: Run, index: int) -> float:
    """Through a decoupler, a relay's reversal moves each mv by up to twice that mv's step response."""
    if run.group.whole:
        return float(run.max_amplitudes[index])
    decoupler, mvs, time_scale = run.group.controller.decoupler, run.group.controller.mvs, run.group.time_scale(index)
    moves = sizing.peaks(
        lambda s: decoupler.at(mvs, s)[:, :, index], [(5 * time_scale, 1), (10 * time_scale, -1)], time_scale
    )
    return sizing.largest(run.max_amplitudes, moves)


def _staircase(run: Run, index: int, levels: Array, max_amplitude: float) -> Script[None]:
    """Until a pv answers.

    The offset grows with the square of time. It starts at what the loop's own gain would make of an error of a tenth
    of the band, so that a loop that was stable cannot have hidden much in its dead time when the answer comes.
    The settings of a loop in manual have proved nothing, so its staircase is lower and slower.
    """
    group, margins, time_scale = run.group, run.margins(levels), run.group.time_scale(index)
    pv, mv = group.pvs[index], group.mvs[index]
    first = min(0.1 * margins[index] * abs(group.controller.loops[index].gain), max_amplitude / 8)
    if pv.span and mv.span:
        first = min(first, margins[index] / pv.span * mv.span / _HIGHEST_PROCESS_GAIN)
    if group.project.loops[group.loops[index]].values["mode"] == Mode.MANUAL:
        first, time_scale = first / 4, 2 * time_scale
    doublings = int(np.log2(max_amplitude / max(first, max_amplitude / 1024)))
    steps = [(time_scale * (2 ** ((k + 1) / 2) - 1), max_amplitude / 2 ** (doublings - k)) for k in range(doublings)]
    steps.append((2 * steps[-1][0] + max(10 * time_scale, 600 * group.period), max_amplitude))
    shares = np.where(np.arange(run.size) == index, _OWN_ANSWER, _OTHER_ANSWER)
    answers = np.minimum(np.maximum(shares * margins, _UNMISTAKABLE * run.noise), 0.7 * margins)
    soft_limits = list(zip((levels - answers).tolist(), (levels + answers).tolist(), strict=True))
    notes = yield Steps(steps=steps, loop=index, soft_limits=soft_limits, free=list(run.free))
    if not notes["at_soft_limit"]:
        raise Aborted(
            f"{pv.name} did not answer a step of {mv.format(max_amplitude)} in {mv.name}; check the actuator and "
            "the sensor, or allow a larger --amplitude"
        )


def _plain_relay(run: Run, relay: Relay) -> Script[tuple[Relay, list[float]]]:
    """As it ended, and its periods. An upset can give the staircase the wrong sign, and the pv is then driven away."""
    for _ in range(_TRIES):
        notes = yield replace(relay, soft_limits=run.soft_limits())
        if len(notes["periods"]) >= relay.good_cycles or not (notes["at_soft_limit"] or notes["stalled"]):
            break
        time, offsets, pvs, _ = run.since(run.held_from)
        pushed = int(np.flatnonzero(offsets)[-1])
        error = pvs[pushed, relay.loop] - relay.levels[relay.loop]
        if relay.sign * offsets[pushed] * error < 0 and _moving_away(time, offsets, pvs[:, relay.loop], pushed, error):
            relay = replace(relay, sign=-relay.sign)
        elif notes["at_soft_limit"]:
            relay = replace(relay, amplitude=notes["amplitude"] / 3)
            yield from run.come_to_rest(relay.timeout / 4, relay.loop)
        elif notes["amplitude"] < relay.max_amplitude:
            relay = replace(relay, amplitude=min(2 * notes["amplitude"], relay.max_amplitude))
        else:
            break
    return replace(relay, amplitude=notes["amplitude"]), notes["periods"]


def _moving_away(time: Array, offsets: Array, pv: Array, last: int, error: float) -> bool:
    """Whether the pv has gone further off in the last half cycle, which lasted longer than any before it."""
    changes = np.flatnonzero(np.diff(offsets[: last + 1], prepend=0.0))
    longest_before = np.diff(time[changes[-4:]]).max(initial=0)
    return bool((pv[last] - pv[changes[-1]]) * error > 0 and time[last] - time[changes[-1]] > longest_before)


def _integrating_relay(run: Run, plain: Relay, period: float, probed: float) -> Script[list[float]]:
    """Its periods. On an integrating plant it swings ever wider, and the plain relay then brings the pv back."""
    notes = yield replace(
        plain,
        soft_limits=run.soft_limits(),
        integrating=True,
        amplitude=plain.amplitude / 3,
        kick=max(1.5 * period, probed / 2),
        timeout=max(10 * period, 3 * probed),
        dwell=0.0,
        good_cycles=2,
        max_cycles=3,
    )
    if notes["at_soft_limit"]:
        yield from run.rest(period, plain.loop)
        yield replace(plain, soft_limits=run.soft_limits(), amplitude=plain.amplitude / 2, max_cycles=1)
    return list(notes["periods"])


def _doublets(run: Run, rough: Model, cycles: list[RelayCycles], stretch: float, longest: float) -> Script[None]:
    """Up, down and at rest, each for about as long as the slowest path of that input takes."""
    columns = [[[row[column]] for row in rough.terms] for column in range(len(cycles))]
    widths = [
        stretch * min(max(sizing.settling([row[0] for row in column], 1.5), each["integrator_period"] or 0), longest)
        or each["duration"] / 4
        for column, each in zip(columns, cycles, strict=True)
    ]
    run.expected = run.now + 3 * sum(widths)
    for index, column, each, width in zip(run.group.tuned, columns, cycles, widths, strict=True):
        run.enter(f"doublet on {each['mv']}")
        schedule = [(width, 1.0), (2 * width, -1.0)]
        swings = sizing.peaks(partial(evaluate, column), schedule, width)[:, 0]
        margins = run.margins(run.levels(4 * run.group.period))[list(run.group.tuned)]
        # A path that the rough model has missed is bounded by what the relay was seen to do.
        amplitude = min(
            sizing.largest(_DOUBLET_SWING * margins, swings), 2 * each["amplitude"], _max_amplitude(run, index)
        )
        for side in (1, -1):
            notes = yield Steps(
                steps=[(width, side * amplitude)], loop=index, soft_limits=run.soft_limits(), free=list(run.free)
            )
            if notes["at_soft_limit"]:
                yield from run.rest(width / 2, index)
                amplitude /= 2
        yield from run.rest(width, index)


def _well_known(run: Run, found: Identification) -> bool:
    """An integrating path's gain is a slope, so it is judged by itself."""
    model = found.model
    for pv in model.outputs:
        effects = {mv: abs(model[pv, mv].gain) * model.spans.get(mv, 0.0) for mv in model.inputs}
        for mv in model.inputs:
            against = effects[mv] if model[pv, mv].integrators else max(effects.values())
            if found.uncertainty[pv, mv].gain * model.spans.get(mv, 0.0) > _WELL_KNOWN * against:
                return False
    return True
