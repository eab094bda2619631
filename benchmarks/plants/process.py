"""What the cases' plants share: an integrator, dead time, and troubles that `[plant]` has no key for."""

import math
import random
from collections import deque


class Process:
    """A subclass names `inputs` and `pvs`, and gives `state`, `rates(x, u)` per second and `measure(x, u)`.

    Each pv has a twin, `true_PV`, which has not been through the sensor.
    """

    longest_step = math.inf
    settle = 0.0  # seconds in open loop before time 0
    delays = ()  # by pv
    noises = ()  # by pv; drawn once for each update of the sensor
    draw = 1
    wander, wander_time = 0.0, 100.0  # a random load on each input: its standard deviation and its time constant
    ripple, ripple_period = 0.0, 100.0  # a sine on the last input
    update_every = 0.0  # seconds between two readings

    def __init__(self):
        self.outputs = [*self.pvs, *(f"true_{pv}" for pv in self.pvs)]

    def start(self):
        self._x, self._time, self._read, self._lines = list(self.state), 0.0, 0.0, None
        self._loads, self._random = [0.0] * len(self.inputs), random.Random(self.draw)
        self._noise = random.Random(self.draw + 1000)
        u = [getattr(self, name) for name in self.inputs]
        if self.settle:
            self.advance(u, self.settle)
        for pv, value in zip(self.pvs, self.measure(self._x, u), strict=True):
            setattr(self, pv, value)
            setattr(self, f"true_{pv}", value)

    def advance(self, u, dt):
        count = max(math.ceil(dt / self.longest_step), 1)
        h, x = dt / count, self._x
        for _ in range(count):
            half = [a + h / 2 * b for a, b in zip(x, self.rates(x, u), strict=True)]
            x = [a + h * b for a, b in zip(x, self.rates(half, u), strict=True)]
        self._x = x

    def step(self, dt):
        self._time += dt
        u = [getattr(self, name) for name in self.inputs]
        if self.wander:
            keep = math.exp(-dt / self.wander_time)
            self._loads = [keep * d + self._random.gauss(0, self.wander * math.sqrt(1 - keep**2)) for d in self._loads]
            u = [a + d for a, d in zip(u, self._loads, strict=True)]
        u[-1] += self.ripple * math.sin(2 * math.pi * self._time / self.ripple_period)
        self.advance(u, dt)
        if self._lines is None:
            delays = self.delays or [0] * len(self.pvs)
            self._lines = [Delay(delay, dt, getattr(self, pv)) for pv, delay in zip(self.pvs, delays, strict=True)]
        if due := self._time - self._read >= self.update_every - dt / 2:
            self._read = self._time
        for k, (pv, value) in enumerate(zip(self.pvs, self.measure(self._x, u), strict=True)):
            setattr(self, f"true_{pv}", value)
            late = self._lines[k](value)
            if due:
                setattr(self, pv, late + (self._noise.gauss(0, self.noises[k]) if self.noises else 0))


class Delay:
    def __init__(self, seconds, dt, value=0.0):
        self._line = deque([value] * round(seconds / dt))

    def __call__(self, value):
        self._line.append(value)
        return self._line.popleft()


class Lags(Process):
    """Each state follows one input through a dead time and a lag: `paths` lists (input, lag, dead time)."""

    _waits = None

    def advance(self, u, dt):
        if self._waits is None:
            self._waits = [Delay(delay, dt, x) for (_, _, delay), x in zip(self.paths, self._x, strict=True)]
        self._x = [
            x + (wait(u[source]) - x) * -math.expm1(-dt / lag)
            for x, wait, (source, lag, _) in zip(self._x, self._waits, self.paths, strict=True)
        ]
