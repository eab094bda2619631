"""The reasons to give no model at all.

A fit always returns numbers. They describe the plant only if the inputs moved for reasons of their own. A controller
that merely answers disturbances moves its mv as a function of the pv, and a fit of such a record finds the
disturbances, or the controller backwards.
"""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from crossloop.design.identification.drives import Drive, SampledDrive
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import orthonormal
from crossloop.design.identification.terms import Role
from crossloop.design.identification.verdict import evidence, price
from crossloop.design.model import Array, NoAnswer

NORMAL_OPERATION = "this looks like normal operation, without a test"

_TOGETHER = 0.02
"""An input that the others explain but for this share has no movement of its own."""
_JUMP = 0.2
"""A change of this share of an input's range within one sample was made on purpose."""
_FEW_STEPS = 30
"""An input with fewer changes than this is not under continuous control."""
_MIN_FIT = 0.2
"""White noise averages out however large it is, so this limit is for a residual that is coloured."""
_MIN_FIT_WITHOUT_A_TEST = 0.8
_ADVICE = "Record a test: put the loops in manual and step each input in turn, by several times the noise"


def check_independent(time: Array, drives: Mapping[str, Drive]) -> None:
    """Refuse inputs that only move in proportion."""
    times = np.append(time[:: len(time) // 20_000 + 1], 2.0)
    seen: dict[str, Array] = {}
    for name, drive in drives.items():
        level = SampledDrive(drive, times).level
        if seen and _unexplained(level, np.vstack([np.ones(len(times)), *seen.values()])) < _TOGETHER:
            raise NoAnswer(
                f"{name} only moves together with {' and '.join(seen)}, so their effects cannot be told apart. "
                "Step one input at a time, or leave one of them out"
            )
        seen[name] = level


def check_set_points(set_points: Mapping[str, ArrayLike], loops: int) -> list[str]:
    """Refuse a closed-loop record that nothing excites from outside, and warn where too few set points move."""
    values = [np.asarray(signal, dtype=float) for signal in set_points.values()]
    moving = sum(len(np.unique(signal[np.isfinite(signal)])) > 1 for signal in values)
    if not moving:
        raise NoAnswer(
            f"no set point moves ({', '.join(set_points)}), so the record shows the controller and not the plant. "
            "Step each set point in turn, by several times the noise"
        )
    doubt = f"{loops} inputs move, but the set points of only {moving}; the model may be biased"
    return [doubt] if moving < loops else []


def is_stepped(drive: Drive) -> bool:
    """Whether an input was moved on purpose: it rests between its moves, or jumps far more than it jitters."""
    sizes = np.abs(drive.steps[1:])
    return len(sizes) < _FEW_STEPS or bool(np.median(sizes) > _JUMP or sizes.max() > max(_JUMP, 30 * np.median(sizes)))


def rejection_reason(
    name: str, fit: Fit, drives: Mapping[str, Drive], tested: bool, disturbances: Collection[str] = ()
) -> str | None:
    """Why the fit of one output is no model of it, if it is none.

    `tested` rules out normal operation. No controller can move the inputs in `disturbances`, so they are no sign of it.
    """
    unexplained = fit.samples.spread(fit.residual) / fit.samples.spread(fit.residual + fit.response)
    movable = {source: drive for source, drive in drives.items() if source not in disturbances}
    if not tested and movable and (sign := _sign_of_routine(name, fit, movable, unexplained)):
        return f"{NORMAL_OPERATION}: {sign}"
    if not _stands_out(fit, unexplained):
        return f"{name} shows no response to {' or '.join(drives)} that stands out from its noise and disturbances"
    return None


def _sign_of_routine(name: str, fit: Fit, drives: Mapping[str, Drive], unexplained: float) -> str | None:
    if not any(map(is_stepped, drives.values())) and not _explains_without_a_test(fit):
        return f"no input is stepped, and most of what {name} does is not explained by {' or '.join(drives)}"
    for source, drive in drives.items():
        if len(drive.time) > _FEW_STEPS and _feedback_misfit(fit, drive) < unexplained / 2:
            return f"{source} follows {name} as a controller's output does, and not the other way round"
    return None


def _stands_out(fit: Fit, unexplained: float) -> bool:
    """A random walk often looks like a slow response, so a doubtful fit is judged as if all the output were noise."""
    if not fit.having(Role.PATH):
        return False
    if fit.leaves_only_noise or fit.fits_closely:
        return True
    noise = Fit(fit.samples, fit.noise, []).likeliest_noise()
    others = fit.disturbances
    found = evidence(Fit(fit.samples, noise, fit.terms), Fit(fit.samples, noise, others))
    return 1 - unexplained > _MIN_FIT and found > price(fit.terms) - price(others)


def _explains_without_a_test(fit: Fit) -> bool:
    """Here upsets and drift count against the model: they are what would make a controller move the inputs."""
    others = [fit.part(fit.terms.index(term)) for term in fit.upsets + fit.having(Role.DRIFT)]
    if fit.having(Role.PATH) and not fit.upsets and fit.leaves_only_noise:
        return True
    unexplained = fit.samples.spread(sum(others, fit.residual)) / fit.samples.spread(fit.samples.value)
    return 1 - unexplained > _MIN_FIT_WITHOUT_A_TEST


def decline(reasons: list[str]) -> NoAnswer:
    return NoAnswer(f"no model can be trusted: {'; '.join(reasons)}. {_ADVICE}")


def _feedback_misfit(fit: Fit, drive: Drive) -> float:
    """The share of an input that a PI controller on this output, with a fixed set point, does not explain."""
    time, value = fit.samples.time, fit.samples.value
    level = SampledDrive(drive, time + fit.samples.interval / 2).level
    area = np.cumsum(value * np.gradient(time))
    return _unexplained(level, np.vstack([np.ones(len(time)), time, value, np.append(value[0], value[:-1]), area]))


def _unexplained(signal: Array, rows: Array) -> float:
    basis = orthonormal(rows)
    return float(np.std(signal - (basis @ signal) @ basis) / max(float(np.std(signal)), 1e-300))
