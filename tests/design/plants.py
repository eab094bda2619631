"""The plants of the papers, and seeded random ones. The tests and the benchmarks share them."""

import math

import numpy as np

from crossloop.design import Loop, Model, Transfer


def plant(*rows, spans=None, time_unit="s"):
    """Each path is a Transfer, or (gain, lag or lags, dead time)."""
    terms = [
        [p if isinstance(p, Transfer) else Transfer(p[0], np.atleast_1d(p[1]), delay=p[2]) for p in row] for row in rows
    ]
    names = [f"y{i + 1}" for i in range(len(rows))], [f"u{j + 1}" for j in range(len(rows[0]))]
    return Model(*names, terms, spans or {}, time_unit)


WOOD_BERRY = plant([(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)], time_unit="min")
VINANTE_LUYBEN = plant([(-2.2, 7, 1), (1.3, 7, 0.3)], [(-2.8, 9.5, 1.8), (4.3, 9.2, 0.35)], time_unit="min")
WARDLE_WOOD = plant([(0.126, 60, 6), (-0.101, [48, 45], 12)], [(0.094, 38, 8), (-0.12, 35, 8)], time_unit="min")
ALATIQI = plant(
    [(-0.51, [32, 32, 2], 7.5), (1.68, [28, 28, 2], 2)],
    [(-1.25, [43.6, 9], 2.8), (4.78, [48, 5], 1.15)],
    time_unit="min",
)
# As Acioli and Barros estimate it.
ALATIQI_ESTIMATE = plant([(-0.52, 131.63, 12.38), (1.62, 52.95, 13.95)], [(-1.26, 49.23, 7.71), (4.73, 49.93, 5.52)])
TAVAKOLI = plant([(0.474, 55.22, 15.39), (0.4999, 45.82, 16.09)], [(0.797, 136.72, 23.63), (-0.8424, 89.05, 25.36)])
PIPE_RIG = plant([(0.02, 0.45, 2), (0.025, 0.8, 1.5)], [(-4.2, 3, 3), (12, 3, 2)], spans={"y1": 2, "y2": 160})
OGUNNAIKE_RAY = plant(
    [(0.66, 6.7, 2.6), (-0.61, 8.64, 3.5), (-0.0049, 9.06, 1)],
    [(1.11, 3.25, 6.5), (-2.36, 5, 3), (-0.012, 7.09, 1.2)],
    [(-34.68, 8.15, 9.2), (46.2, 10.9, 9.4), Transfer(0.87, [3.89, 18.8], [11.61], 1)],
    time_unit="min",
)
NORDFELDT_EXAMPLE = plant([(3, 9, 3), (2, 6, 2)], [(1, 5, 4), (2, 7, 4)])


def quadruple_tank(levels, pumps, valves):
    """Johansson 2000, linearised, in cm and V."""
    areas, outlets = (28, 32, 28, 32), (0.071, 0.057, 0.071, 0.057)
    t1, t2, t3, t4 = (
        area / outlet * math.sqrt(2 * h / 981) for area, outlet, h in zip(areas, outlets, levels, strict=True)
    )
    (k1, k2), (g1, g2) = pumps, valves
    return plant(
        [(g1 * k1 * t1 / 28, t1, 0), ((1 - g2) * k2 * t1 / 28, [t1, t3], 0)],
        [((1 - g1) * k1 * t2 / 32, [t2, t4], 0), (g2 * k2 * t2 / 32, t2, 0)],
        spans={"y1": 20, "y2": 20, "u1": 10, "u2": 10},
    )


TANK = quadruple_tank((12.26, 12.78, 1.63, 1.41), (3.33, 3.35), (0.70, 0.60))
NON_MINIMUM_PHASE_TANK = quadruple_tank((12.44, 13.17, 4.73, 4.99), (3.14, 3.29), (0.43, 0.34))

GRANDI_GRID = np.geomspace(1e-3, 10, 400)
# Tables 2 to 7: the order and settling time of T0; then for the PID and the FOPID, the printed
# (gain, ti, td[, integral order, derivative order]) and (Ms, gain margin, phase margin).
_GRANDI = """
A1 1 28.46  4.56 52.60 7.25  2.26 1.92 48.81  4.57 52.70 7.27 1.000 1.001  2.27 1.91 48.60
A2 1 17.40  7.04 55.17 5.99  4.28 1.35 20.10  6.58 51.89 6.24 1.000 1.020  3.74 1.42 24.35
A3 1 45.65  1.89 32.63 13.30  2.25 2.12 40.24  1.96 33.86 13.43 1.000 1.000  2.34 2.02 38.18
A4 1 173.73  0.24 14.19 53.25  2.05 3.37 33.55  0.21 12.61 54.62 1.000 1.008  1.88 3.73 36.36
B1 2 22.30  1.75 38.11 8.77  2.39 1.84 57.34  1.81 39.93 12.06 1.001 1.100  2.29 1.85 66.18
B2 2 23.06  1.03 33.03 9.36  2.32 1.78 71.28  1.05 34.14 12.77 1.000 1.100  2.26 1.79 71.76
B3 2 23.55  0.72 30.14 9.69  2.24 1.81 67.92  0.74 31.49 13.03 1.000 1.098  2.22 1.81 68.05
B4 2 23.88  0.56 29.44 9.68  2.21 1.82 66.15  0.57 29.96 13.13 1.000 1.096  2.19 1.84 65.56
C1 2 25.18  3.00 45.77 8.25  2.33 2.10 40.94  3.16 49.16 11.72 1.001 1.105  2.20 2.10 47.12
C2 2 25.18  2.39 43.93 9.57  3.33 1.52 35.12  2.55 48.06 15.10 1.002 1.148  3.17 1.51 44.39
C3 2 31.48  1.61 39.18 10.39  2.66 1.68 59.69  1.71 42.40 17.08 1.001 1.148  2.66 1.64 73.40
C4 2 31.48  1.44 39.84 11.52  3.04 1.50 62.00  1.52 42.19 19.60 1.000 1.166  2.87 1.51 75.09
D1 2 25.18  3.58 47.30 7.46  1.84 3.77 47.34  3.73 50.17 9.98 1.001 1.084  1.74 3.78 53.12
D2 3 38.77  2.24 54.51 11.40  2.27 2.19 48.24  2.28 56.03 14.09 1.001 1.060  2.10 2.29 52.89
D3 4 54.92  1.50 53.14 15.06  2.21 2.01 67.92  1.56 56.36 22.08 1.001 1.102  2.14 2.07 77.89
D4 5 63.08  1.43 61.46 18.44  2.91 1.60 62.06  1.54 66.17 33.98 1.000 1.160  2.83 1.60 79.67
"""


def grandi_cases():
    """Name, plant, order, settling time, and by controller the printed loop and its printed margins."""
    paths = [
        # The paper prints a dead time of 1 for case A, but its tables agree only with 2.
        *(Transfer.from_polynomials([1], [100, 20 * damping, 1], 2) for damping in (1, 0.7, 0.4, 0.1)),
        *(Transfer(1, [10] * 3, [-lead], 1) for lead in (5, 10, 15, 20)),
        *(Transfer(1, [10] * 3, delay=delay) for delay in (3, 6, 9, 12)),
        *(Transfer(1, [10] * order, delay=1) for order in (3, 4, 5, 6)),
    ]
    for path, line in zip(paths, _GRANDI.strip().splitlines(), strict=True):
        name, order, *numbers = line.split()
        settling, *row = map(float, numbers)
        printed = {
            "pid": (Loop("y1", "u1", *row[:3], row[2] / 10), row[3:6]),
            "fopid": (Loop("y1", "u1", *row[6:9], row[8] / 10, 1, *row[9:11]), row[11:]),
        }
        yield name, path, int(order), settling, printed


def random_plant(seed):
    """Stable, of 1 to 4 loops, with dead times, inverse responses, resonances, missing paths and mixed units."""
    rng = np.random.default_rng(seed)
    size = rng.choice([1, 2, 3, 4], p=[0.15, 0.55, 0.2, 0.1])
    pace = 10 ** rng.uniform(-2, 4)
    pv_units, mv_units = 10 ** rng.uniform(-3, 3, (2, size))

    def path(i, j):
        if i != j and rng.random() < 0.1:
            return Transfer(0)
        lags = list(pace * 10 ** rng.uniform(-0.7, 0.7, rng.integers(1, 4)))
        if len(lags) == 2 and rng.random() < 0.2:
            lags = lags[0] * np.exp(1j * rng.uniform(0.3, 1.3) * np.array([1, -1]))
        leads = [pace * 10 ** rng.uniform(-1, 0.3) * rng.choice([-1, -1, 1])] * (rng.random() < 0.25)
        delay = pace * 10 ** rng.uniform(-1.5, 0.5) * (rng.random() < 0.85)
        gain = rng.choice([-1, 1]) * rng.uniform(0.5 if i == j else 0.1, 2) * pv_units[i] / mv_units[j]
        return Transfer(gain, lags, leads, delay)

    spans = {f"y{i + 1}": unit for i, unit in enumerate(pv_units)} if rng.random() < 0.5 else None
    return plant(*([path(i, j) for j in range(size)] for i in range(size)), spans=spans)
