"""Between one device's link and the process image."""

import numpy as np

from crossloop.blocks.core.quality import BAD
from crossloop.blocks.io import output_state
from crossloop.drivers.link import Link
from crossloop.runtime.program.program import Program
from crossloop.signal_path import HANDSHAKE


class Exchange:
    def __init__(self, program: Program, device: str, link: Link) -> None:
        self.link = link
        self._image, self._slots = program.image, program.devices[device]
        self._values, self._qualities = self._image[self._slots.values], self._image[self._slots.qualities]
        self._send = self._image[self._slots.send]
        project = program.project
        settings = project.devices[device]
        self._stale_after = max(settings.longest_age, 1.5 * project.period)
        self._stopped = self._alive = None
        if project.handshake and project.tags[project.handshake.alive].device == device:
            self._stopped = program.slot(HANDSHAKE, "stopped")
            self._alive = program.signals[project.handshake.alive].quality

    def take_in(self, now: float, deadline: float) -> None:
        """A bad input keeps its last good value, so that no number is shown that the device did not mean."""
        image, slots = self._image, self._slots
        if (news := self.link.collect(deadline)) is not None:
            time, values, qualities, output_state, read_back = news
            self._qualities[:] = qualities
            if not np.count_nonzero(qualities):
                self._values[:] = values
                image[slots.time] = time
            elif (usable := qualities != BAD).any():
                self._values[usable] = values[usable]
                image[slots.time] = time
            if output_state is not None:
                image[slots.output_states] = output_state
                image[slots.read_backs] = np.nan if read_back is None else read_back
        if now - image[slots.time] > self._stale_after:
            self._qualities.fill(BAD)
        elif self._stopped and image[self._stopped]:
            # A CPU in STOP goes on answering, with frozen data. Only its counter is still worth reading.
            alive = image[self._alive]
            self._qualities.fill(BAD)
            image[self._alive] = alive

    def take_over(self, now: float) -> None:
        """Go on over a new link. What it has read back is older than what the old link has written since."""
        output_states = self._slots.output_states
        written = self._image[output_states] == output_state.LIVE
        self._image[output_states] = output_state.LOST
        self.take_in(now, now)
        self._image[output_states[written & (self._image[output_states] != output_state.LOST)]] = output_state.LIVE
        self._image[self._slots.newness] = self._image[output_states] != output_state.LIVE

    def put_out(self, expires: float) -> None:
        if len(self._send):
            self.link.send(self._send.copy(), expires)
