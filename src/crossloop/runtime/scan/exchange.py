"""Between one device's link and the process image."""

from collections.abc import Collection

import numpy as np

from crossloop.blocks.core.quality import BAD
from crossloop.blocks.io import output_state
from crossloop.drivers.link import Link, OutputNews
from crossloop.runtime.program.program import Program
from crossloop.runtime.scan.by_hand import DeliberateMoves
from crossloop.signal_path import HANDSHAKE, OUTPUTS

# Before a reading is replaced, a link may make that read, a check of the outputs, a write and the next read.
_STEPS_IN_A_CYCLE = 4


class Exchange:
    def __init__(self, program: Program, device: str, link: Link) -> None:
        self.link, self.moves = link, DeliberateMoves(program, device)
        self._image, self._slots = program.image, program.devices[device]
        self._values, self._qualities = self._image[self._slots.values], self._image[self._slots.qualities]
        self._send = self._image[self._slots.send]
        project = program.project
        self._device, self._outputs = project.devices[device], list(project.outputs(device))
        self._stale_after = max(self._device.stale_after or self._device.timeout, 1.5 * project.period)
        self._slowest_step = 0.0
        self._verdicts = [
            np.array([program.slot(OUTPUTS / tag, field) for tag in self._outputs], np.intp)
            for field in ("device_low", "device_high", "astray")
        ]
        self._stopped = self._alive = None
        if project.handshake and project.tags[project.handshake.alive].device == device:
            self._stopped = program.slot(HANDSHAKE, "stopped")
            self._alive = program.signals[project.handshake.alive].quality

    def take_in(self, now: float, deadline: float) -> None:
        """A bad input keeps its last good value, so that no number is shown that the device did not mean."""
        image, slots = self._image, self._slots
        if (news := self.link.collect(deadline)) is not None:
            time, values, qualities, self._slowest_step, outputs = news
            self._qualities[:] = qualities
            if not np.count_nonzero(qualities):
                self._values[:] = values
                image[slots.time] = time
            elif (usable := qualities != BAD).any():
                self._values[usable] = values[usable]
                image[slots.time] = time
            if outputs is not None:
                self._take_in_outputs(outputs)
        age = now - image[slots.time]
        if age > self._stale_after and not self._is_only_slow(age, renewed=news is not None):
            self._qualities.fill(BAD)
        elif self._stopped and image[self._stopped]:
            # A CPU in STOP goes on answering, with frozen data. Only its counter is still worth reading.
            alive = image[self._alive]
            self._qualities.fill(BAD)
            image[self._alive] = alive

    def being_written(self) -> list[str]:
        return [self._outputs[position] for position in self.link.being_written()]

    def take_over(self, now: float, being_written: Collection[str]) -> None:
        """Go on over a new link. What it has read back is older than what the old link has written since."""
        output_states = self._slots.output_states
        written = self._image[output_states] == output_state.LIVE
        self._image[output_states] = output_state.LOST
        self.take_in(now, now)
        self._image[output_states[written & (self._image[output_states] != output_state.LOST)]] = output_state.LIVE
        self._image[self._slots.newness] = self._image[output_states] != output_state.LIVE
        live = self._image[output_states] == output_state.LIVE
        self.moves.pending += [n for n, tag in enumerate(self._outputs) if live[n] and tag in being_written]

    def put_out(self, expires: float) -> None:
        if len(self._send):
            self.link.send(self._send.copy(), expires, self.moves.take())

    def _take_in_outputs(self, news: OutputNews) -> None:
        places = self._slots.output_states, self._slots.read_backs, *self._verdicts
        for slots, values in zip(places, news, strict=True):
            self._image[slots] = values

    def _is_only_slow(self, age: float, renewed: bool) -> bool:
        """A device that falls silent is lost by its link, so only a link that hangs needs a limit here."""
        limit = self._stale_after + _STEPS_IN_A_CYCLE * max(self._device.timeout, self._slowest_step)
        return not self._device.stale_after and age <= limit and (renewed or self.link.is_reading())
