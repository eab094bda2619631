"""Sensors and actuators, with the flaws of real ones."""

import math
from random import Random

from crossloop.config.plant import ActuatorTable, SensorTable


class SimulatedSensor:
    """True value → bias and drift → noise and spikes → resolution. A broken wire reads NaN."""

    def __init__(self, settings: SensorTable, dt: float, seed: str, spike_steps: int = 1) -> None:
        self.settings = settings
        self.reading = math.nan
        self._dt = dt
        self._error = self._drifted = self._spike = 0.0
        self._spike_steps, self._spike_left = spike_steps, 0
        # Two streams, so that switching spikes on leaves the noise as it was.
        self._noise, self._spikes = Random(f"{seed}/noise"), Random(f"{seed}/spikes")

    def advance(self) -> None:
        """Draw the errors of the next step."""
        flaws = self.settings
        self._error = self._drifted + (self._noise.gauss(0.0, flaws.noise) if flaws.noise else 0.0)
        self._drifted += flaws.drift * self._dt
        if flaws.spike and self._spikes.random() * flaws.spike_every < self._dt:
            self._spike, self._spike_left = self._spikes.choice((-flaws.spike, flaws.spike)), self._spike_steps
        if self._spike_left:
            self._error += self._spike
            self._spike_left -= 1

    def measure(self, value: float) -> float:
        flaws = self.settings
        value += flaws.bias + self._error
        if flaws.resolution and math.isfinite(value):
            value -= math.remainder(value, flaws.resolution)
        if not flaws.frozen or math.isnan(self.reading):
            self.reading = value
        return math.nan if flaws.broken else self.reading


class SimulatedActuator:
    """Command → dead band → stiction → lag → rate limit → position."""

    def __init__(self, settings: ActuatorTable, dt: float, position: float) -> None:
        self.settings = settings
        self._dt = dt
        self.position = self._linkage = self._target = position

    def move(self, command: float) -> float:
        """Follow a command for one step. Returns the mean position over that step, which is what the plant feels."""
        flaws, start = self.settings, self.position
        if flaws.stuck:
            return start
        play = flaws.dead_band / 2
        self._linkage = min(max(self._linkage, command - play), command + play)
        if abs(self._linkage - self._target) >= flaws.stiction:
            self._target = self._linkage
        left, mean_left = _approach(abs(self._target - start), flaws.lag, flaws.rate_limit, self._dt)
        self.position = self._target - math.copysign(left, self._target - start)
        return self._target - math.copysign(mean_left, self._target - start)


def _approach(distance: float, lag: float, rate_limit: float | None, dt: float) -> tuple[float, float]:
    """The distance left after `dt`, and its mean over that time, at a speed of min(distance/lag, rate_limit)."""
    area, time = 0.0, dt
    if rate_limit is not None and distance > rate_limit * lag:
        slewing = min((distance - rate_limit * lag) / rate_limit, dt)
        area = (distance - rate_limit * slewing / 2) * slewing
        distance, time = distance - rate_limit * slewing, dt - slewing
    covered = -math.expm1(-time / lag) * distance if lag else distance if time else 0.0
    return distance - covered, (area + lag * covered) / dt
