"""Is the inner loop of an inverted decoupler stable, as it is run?

Its poles are the zeros of f(z) = det(I − D(z)). The terms are stable, so by the argument principle there are none
outside the unit circle exactly when f does not wind round the origin as z goes round that circle. An mv in manual or at
a limit drops out of the inner loop, so every subset of the loops has to pass.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from crossloop.blocks.core.term import Transfer, feedthrough

_POINTS_PER_TURN = 16
_MAX_POINTS = 50_000
# Nearer to zero than this, the inner loop amplifies a thousandfold.
_MIN_DETERMINANT = 1e-3


def inner_loop_problem(terms: Mapping[tuple[int, int], Transfer], mvs: Sequence[str], period: float) -> str | None:
    """Why these terms, keyed by (to, from), cannot run in the inverted structure, if so."""
    n = len(mvs)
    z = np.exp(1j * _angles(sum(term.delay for term in terms.values()) / period))
    response, direct = np.zeros((len(z), n, n), dtype=complex), np.zeros((n, n))
    for (to, source), term in terms.items():
        response[:, to, source] = term.response(period, z)
        direct[to, source] = feedthrough(term.memory(period))
    peaks = np.maximum(np.abs(response).max(axis=0), np.abs(direct))
    for size in range(n, 1, -1):
        for subset in combinations(range(n), size):
            rows = np.ix_(subset, subset)
            if np.abs(np.linalg.eigvals(peaks[rows])).max() < 1 - _MIN_DETERMINANT:
                continue  # Small gain: stable whatever the phases are.
            f = np.linalg.det(np.eye(size) - response[:, rows[0], rows[1]])
            if cause := _cause(f, float(np.linalg.det(np.eye(size) - direct[rows]))):
                others = " and ".join(mv for i, mv in enumerate(mvs) if i not in subset)
                when = f" with {others} in manual or at a limit" if others else ""
                return f"the inverted decoupler is unstable{when}: {cause}"
    return None


def _angles(samples_of_delay: float) -> np.ndarray:
    """Logarithmic for the lags, and evenly spaced for the dead times as far up as the points last."""
    spacing = 2 * np.pi / (_POINTS_PER_TURN * max(samples_of_delay, 1))
    even = np.arange(0, min(np.pi, _MAX_POINTS * spacing), spacing)
    return np.union1d(even, np.geomspace(1e-9, np.pi, 2000))


def _cause(f: np.ndarray, at_infinity: float) -> str | None:
    if f[0].real < _MIN_DETERMINANT:
        return (
            f"its inner loop feeds back positively, with det(I − D) = {f[0].real:.3g} at rest. That comes of a wrong "
            "sign, a wrong pairing or a right-half-plane zero of the plant; pair the loops the other way, or use the "
            "simplified structure"
        )
    phase = np.unwrap(np.angle(f))
    if at_infinity < _MIN_DETERMINANT or np.abs(f).min() < _MIN_DETERMINANT or abs(phase[-1]) > np.pi / 2:
        return "the gain round its inner loop is too high; reduce the leads, or use the simplified structure"
    return None
