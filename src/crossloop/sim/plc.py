"""The PLC's half of the handshake, as the simulator plays it. It does what the source from `export plc` does.

    remote is set       by a rising edge of `request`, while the permit is on and the heartbeat has been moving
    remote is reset     when the heartbeat stands still, the permit or the request drops, an output is out of its
                        range, or the CPU comes back from STOP

While remote, the controller's outputs are applied. Otherwise each output falls back: it is held, goes to its safe
value, or is driven by a local PID that keeps the pv where it found it. The permit starts on.
"""

import math
from collections.abc import Mapping

from crossloop.blocks.io.handshake import COUNTER_WRAP
from crossloop.config.project import Project
from crossloop.plc.fb41 import ContC, percent
from crossloop.plc.frame import Output, handed_outputs, measuring_range
from crossloop.sim.rig import Rig
from crossloop.sim.trace import SAME_TIME


def install_plc(project: Project, rig: Rig) -> None:
    """Give the rig the PLC program that the project's handshake expects, if it has one."""
    if project.handshake:
        rig.program = Plc(project, rig)


class Plc:
    def __init__(self, project: Project, rig: Rig) -> None:
        assert project.handshake
        self._names = names = project.handshake
        self._device = project.tags[names.heartbeat].device
        self._timeout = names.beats * project.period
        self._outputs = handed_outputs(project)
        self._pids = {out.name: _LocalPid(out.pv, out.pid) for out in self._outputs if out.pv and out.pid}
        self._last_heartbeat, self._still = 0.0, math.inf
        self._last_request = self._starting = True
        rig.tags |= {out.applied: rig.tags[out.name] for out in self._outputs} | {names.permit: 1.0}

    def cycle(self, rig: Rig) -> Mapping[str, float]:
        tags = rig.tags
        if self._device in rig.halted:
            self._starting = True
        else:
            tags[self._names.alive] = (tags[self._names.alive] + 1) % COUNTER_WRAP
            remote = self._decide(tags, rig.dt)
            tags[self._names.remote] = float(remote)
            for output in self._outputs:
                tags[output.applied] = self._apply(output, tags, remote, rig.dt)
            self._starting = False
        return {output.name: tags[output.applied] for output in self._outputs}

    def _decide(self, tags: Mapping[str, float], dt: float) -> bool:
        names = self._names
        if self._starting:
            self._last_heartbeat, self._still = tags[names.heartbeat], math.inf
        was_beating = self._is_beating(dt)
        self._still = self._still + dt if tags[names.heartbeat] == self._last_heartbeat else 0.0
        request = bool(tags[names.request])
        asked = request and not self._last_request
        self._last_heartbeat, self._last_request = tags[names.heartbeat], request
        healthy = was_beating and self._is_beating(dt) and all(out.accepts(tags[out.name]) for out in self._outputs)
        return bool(healthy and request and tags[names.permit] and (asked or tags[names.remote]))

    def _is_beating(self, dt: float) -> bool:
        """The last beat came up to a cycle before it was seen, and the next chance to shed is a cycle away."""
        return self._still + 2 * dt <= self._timeout + SAME_TIME

    def _apply(self, output: Output, tags: Mapping[str, float], remote: bool, dt: float) -> float:
        value = tags[output.name if remote else output.applied]
        if pid := self._pids.get(output.name):
            return pid.step(tags, value, remote or self._starting, dt)
        return value if remote or output.safe is None else output.safe


class _LocalPid:
    """An FB41. While it tracks, its set point is the pv and its integral the output, so it takes over smoothly."""

    def __init__(self, pv: str, block: ContC) -> None:
        self._pv, self._block = pv, block
        self._was_tracking = True
        self._sp = self._integral = self._demand = self._last_action = self._lagged_action = 0.0

    def step(self, tags: Mapping[str, float], output: float, track: bool, dt: float) -> float:
        block, (lowest, highest) = self._block, measuring_range(self._block.pv_span)
        pv, track = percent(tags[self._pv], block.pv_span), track or not lowest <= tags[self._pv] <= highest
        manual, self._was_tracking = track or self._was_tracking, track
        if manual:
            self._integral = self._demand = percent(output, block.mv_span)
            self._sp, self._last_action, self._lagged_action = pv, 0.0, 0.0
            return output
        low, high = block.mv_span
        return low + (high - low) * self._control(block.gain * (self._sp - pv), dt) / 100

    def _control(self, action: float, dt: float) -> float:
        """From the proportional action to the output, both in percent."""
        block, derivative = self._block, 0.0
        if block.td is not None and block.tm_lag is not None:
            td = max(block.td, dt)
            derivative = (action - self._lagged_action) * td / (max(block.tm_lag, dt / 2) + dt / 2)
            self._lagged_action += derivative * dt / td
        if block.ti is not None:
            move = (action + self._last_action) / 2 * dt / max(block.ti, dt / 2)
            winding_up = self._demand >= block.high if move > 0 else self._demand <= block.low
            self._integral += 0.0 if winding_up else move
        self._last_action, self._demand = action, action + self._integral + derivative
        return min(max(self._demand, block.low), block.high)
