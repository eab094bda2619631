"""The feed tank and headbox of Ying, Rao and Sun, "Bilinear control strategy for paper-making process" (1992).

This is its linear part. All signals are normalised, and are zero at the operating point.
"""

from process import Process


class Plant(Process):
    inputs, pvs = ["stock", "water"], ["consistency", "level"]
    stock, water, stock_consistency = 0.0, 0.0, 0.0
    state, longest_step = [0.0] * 4, 2

    def rates(self, x, u):
        (tank_level, level, tank_consistency, consistency), (stock, water) = x, u
        per_minute = [
            -1.93 * tank_level + 1.274 * (stock + water),
            0.394 * tank_level - 0.426 * level,
            -0.63 * tank_consistency + 1.34 * stock - 0.65 * water + 0.203 * self.stock_consistency,
            0.82 * tank_level - 0.784 * level + 0.413 * tank_consistency - 0.426 * consistency,
        ]
        return [rate / 60 for rate in per_minute]

    def measure(self, x, u):
        return x[3], x[1]
