"""Checks on a design that share no method with the code under test.

They work from the JSON of the controller and the polynomials of the plant. Stability is read from the eigenvalues of a
state-space model with Padé's approximation of each dead time, where the product counts turns on a Nyquist plot.
"""

import control
import numpy as np
from scipy.linalg import block_diag, matrix_balance

PADE_ORDER = 8


def _elements(closed):
    """Every block as (num, den, delay, input, output), and the signals that each signal is the sum of.

    The signals are y, c and v (the mv before its own dead time), and u. The set points are zero.
    """
    described = closed.controller.as_dict()
    decoupler, blocks = described["decoupler"], []
    inverted = decoupler["structure"] == "inverted"
    for pv, mv, path in closed.plant.paths():
        blocks.append((path.num, path.den, path.delay, ("u", mv), ("y", pv)))
    for term in decoupler["terms"]:
        blocks.append(
            (term["num"], term["den"], term["delay"], ("v" if inverted else "c", term["from"]), ("v", term["to"]))
        )
    for loop in described["loops"]:
        pv, mv, gain = ("y", loop["pv"]), loop["mv"], -loop["gain"]
        lag = [loop["pv_filter"], 1] if "pv_filter" in loop else [1]
        blocks.append(([gain * loop["ti"], gain], np.polymul([loop["ti"], 0], lag), 0, pv, ("c", mv)))
        if loop["td"]:
            blocks.append(([gain * loop["td"], 0], np.polymul([loop["td_filter"], 1], lag), 0, pv, ("c", mv)))
        if not any(term["to"] == term["from"] == mv for term in decoupler["terms"]):
            blocks.append(([1], [1], 0, ("c", mv), ("v", mv)))
        blocks.append(([1], [1], decoupler["mv_delay"].get(mv, 0) + closed.period, ("v", mv), ("u", mv)))
    signals = [("y", pv) for pv in closed.controller.pvs] + [
        (kind, mv) for kind in "cvu" for mv in closed.controller.mvs
    ]
    return blocks, signals


def _state_space(num, den, delay):
    # In the block's own unit of time, and at unit size, so that scipy drops no coefficient as too small.
    sizes = np.abs(np.roots(np.trim_zeros(den)))
    pace = np.exp(np.log(sizes).mean()) if len(sizes) else 1.0
    num, den = (np.array(part) * pace ** np.arange(len(part))[::-1] for part in (num, den))
    size = np.abs(num).max() / abs(den[0])
    unit = control.ss(control.tf(num / size, den))
    system = control.ss(unit.A * pace, unit.B * pace, unit.C * size, unit.D * size)
    if delay:
        unit = control.ss(control.tf(*control.pade(1, PADE_ORDER)))
        _, (scale, _) = matrix_balance(unit.A, permute=False, separate=True)
        a, b, c = unit.A * scale / scale[:, None], unit.B / scale[:, None], unit.C * scale
        system = system * control.ss(a / delay, b / delay, c, unit.D)
    return system


def poles(closed):
    blocks, signals = _elements(closed)
    systems = [_state_space(*block[:3]) for block in blocks]
    a, b, c, d = (block_diag(*(getattr(system, name) for system in systems)) for name in "ABCD")
    reads = np.array([[block[3] == signal for signal in signals] for block in blocks], dtype=float)
    adds = np.array([[block[4] == signal for block in blocks] for signal in signals], dtype=float)
    return np.linalg.eigvals(a + b @ reads @ np.linalg.solve(np.eye(len(signals)) - adds @ d @ reads, adds @ c))


def settles(closed):
    return bool(poles(closed).real.max() < 0)


def peak_sensitivity(closed, points=6000):
    """By brute force: the response of every pv to an upset at every pv, on a fixed fine grid."""
    blocks, signals = _elements(closed)
    sizes = np.abs(poles(closed))
    s = 1j * np.geomspace(sizes.min() / 10, sizes.max(), points)
    links = np.zeros((points, len(signals), len(signals)), dtype=complex)
    for num, den, delay, source, target in blocks:
        links[:, signals.index(target), signals.index(source)] += (
            np.polyval(num, s) / np.polyval(den, s) * np.exp(-delay * s)
        )
    spans = np.array([closed.plant.spans.get(pv, 1) for pv in closed.controller.pvs])
    sensitivity = np.linalg.inv(np.eye(len(signals)) - links)[:, : len(spans), : len(spans)]
    return float(np.linalg.norm(sensitivity * spans / spans[:, None], 2, axis=(1, 2)).max())
