"""The forced-circulation evaporator of Newell and Lee, Applied Process Control: A Case Study (1989).

Flows are in kg/min, pressures in kPa and the product's solids in %. Each mv acts through a lag of 1.2 min.
"""

from process import Process


class Plant(Process):
    inputs, pvs = ["outflow", "steam", "water"], ["level", "product", "pressure"]
    outflow, steam, water = 2.0, 194.7, 208.0
    feed, feed_solids = 10.0, 5.0
    state, longest_step = [1.0, 25.0, 50.5, 2.0, 194.7, 208.0], 10

    def rates(self, x, u):
        _, product, pressure, outflow, steam, water = x
        liquor, vapour = 0.5616 * pressure + 0.3126 * product + 48.43, 0.507 * pressure + 55
        heat = 0.16 * (self.feed + 50) * (0.1538 * steam + 90 - liquor)
        boiled = (heat - 0.07 * self.feed * (liquor - 40)) / 38.5
        condensed = 6.84 * (vapour - 25) / (1 + 6.84 / (0.14 * max(water, 1e-6))) / 38.5
        per_minute = [
            (self.feed - boiled - outflow) / 20,
            (self.feed * self.feed_solids - outflow * product) / 20,
            (boiled - condensed) / 4,
            *((wanted - now) / 1.2 for wanted, now in zip(u, x[3:], strict=True)),
        ]
        return [rate / 60 for rate in per_minute]

    def measure(self, x, u):
        return x[:3]
