"""The Nyquist criterion, for any number of loops and exact dead time.

A loop u = −M(s)·u has as many unstable poles as M has, less the half turns that det(I + M) makes along the upper half
of the Nyquist contour: from a point just right of the origin, round any integrators, and up the imaginary axis.

Dead time makes the plot turn for ever, so the count needs a place to stop. Above the frequency at which the spectral
radius of |M| falls below 1 for good, every eigenvalue of I + M stays in the right half plane whatever the phases are,
and the rest of the turn is known. If that never happens, the least change of a dead time destabilises the loop.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from crossloop.design.controller import Decoupler
from crossloop.design.frequency import Response, log_grid, refine, with_resonances
from crossloop.design.model import Array, ComplexArray, Matrix, Transfer, evaluate
from crossloop.design.scaling import times

FAR = 1e7
"""This factor beyond the slowest or the fastest time, a response is on its asymptote."""
_MAX_POINTS = 30_000
_NEARLY_ONE = 0.98
"""A coarse scan can miss the very top of the spectral radius, so it looks for a little less than 1."""


def unstable_poles(terms: Sequence[Transfer]) -> int:
    """Each path is a system of its own, so a pole that stands in two paths counts twice."""
    return sum(lag.real < 0 for term in terms for lag in term.lags)


def _spectral_radius(matrices: ComplexArray) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(matrices.real)).max(axis=-1))


def is_stable(loop: Response, bound: Response, terms: Sequence[Transfer], known_times: Sequence[float]) -> bool:
    """Whether u = −loop·u is stable. `bound` is no less than |loop|, and `terms` are the paths that it is made of."""
    low, high = 1 / (FAR * max(known_times)), FAR / min(known_times)
    scan = with_resonances(log_grid(low, high, per_decade=5), terms)
    large = np.flatnonzero(_spectral_radius(bound(1j * scan)) >= _NEARLY_ONE)
    if not len(large):
        return not unstable_poles(terms)
    if large[-1] == len(scan) - 1:
        return False
    top = scan[large[-1] + 1]

    def determinant(s: ComplexArray) -> ComplexArray:
        matrices = loop(s)
        return np.asarray(np.linalg.det(np.eye(matrices.shape[-1]) + matrices))

    start = np.union1d(scan[scan <= top], log_grid(min(top / 2, 0.01 / max(known_times)), top, per_decade=25))
    with np.errstate(divide="ignore", invalid="ignore"):
        omega, along_axis = refine(determinant, start, 0.2, _MAX_POINTS, relative=True)
    round_origin = determinant(low * np.exp(0.5j * np.pi * np.linspace(0, 1, 33)))
    values = np.concatenate([round_origin, along_axis])
    if len(omega) >= _MAX_POINTS or not np.all(np.isfinite(values) & (values != 0)):
        return False
    rest = np.angle(1 + np.linalg.eigvals(loop(np.array([1j * top]))[0])).sum()
    half_turns = (np.angle(values[1:] / values[:-1]).sum() - rest) / np.pi
    return bool(round(half_turns) == unstable_poles(terms))


def decoupler_fault(decoupler: Decoupler, mvs: Sequence[str]) -> str | None:
    """Why the decoupler cannot run by itself, as it must while the loops are in manual; or None."""
    for (to, source), term in decoupler.terms.items():
        if not term.stable:
            return f"the term from {source} to {to} is unstable"
        if term.relative_degree < 0 or term.delay < 0:
            return f"the term from {source} to {to} would have to predict the future"
    # A loop in manual or at a limit drops out of an inverted decoupler, and those that remain must still be stable.
    groups = [group for size in range(len(mvs), 1, -1) for group in combinations(mvs, size) if decoupler.inverted]
    for group in groups:
        if not _inner_loop_is_stable(decoupler.matrix(group)):
            return (
                f"the loop that the decoupler's terms form between {', '.join(group[:-1])} and {group[-1]} is unstable"
            )
    return None


@lru_cache(maxsize=256)
def _inner_loop_is_stable(matrix: Matrix) -> bool:
    """Remembered, since a search tries many PIDs behind one decoupler."""
    terms = [term for row in matrix for term in row]
    return is_stable(
        lambda s: -evaluate(matrix, s), lambda s: np.abs(evaluate(matrix, s)) + 0j, terms, times(terms) or [1.0]
    )
