"""The controller's half of the handshake with a PLC, which owns the actuators and has the last word.

The PLC hands over on a rising edge of `request`, while its permit is on and the heartbeat is moving, and then sets
`remote`. It takes control back when any of the three fails. Until it has handed over, every output under the handshake
tracks what the PLC really applies, so that either transfer starts from the same value.

    state       goes to     when
    tracking    requesting  nothing hinders, and the request has been off for `beats` scans, so that the PLC has seen it
    requesting  in control  the PLC sets `remote`
    requesting  tracking    something hinders, or the PLC has not answered within twice `beats`
    in control  tracking    something hinders, or the PLC has dropped `remote`: the loops are shed, all together
"""

import math
from typing import Final

import numpy as np

from crossloop.blocks.core.declaration import SWITCH, Array, Kind, Values, compiled, parameter, state, status, wire
from crossloop.blocks.core.quality import BAD, GOOD

TRACKING, REQUESTING, IN_CONTROL = range(3)
REASONS: Final = {
    "none": "",
    "starting": "it waits for the PLC's alive counter to move",
    "no link": "the PLC's signals cannot be read, or come too seldom for `beats`",
    "plc stopped": "the PLC's alive counter stands still: its CPU is in STOP, or does not call the handshake block",
    "no permit": "the PLC's permit is off",
    "not enabled": "it waits for an operator: crossloop set handshake.enabled true",
    "output not ready": "an output has no valid value, or stands outside its loop's limits",
    "plc took over": "the PLC took control back",
    "no answer": "the PLC does not answer the request",
}
NONE, STARTING, NO_LINK, PLC_STOPPED, NO_PERMIT, NOT_ENABLED, OUTPUT_NOT_READY, PLC_TOOK_OVER, NO_ANSWER = range(9)
COUNTER_WRAP: Final = 2**15
"""The heartbeat and the alive counter stay below this, so that any integer type holds them."""


class Handshake(Kind):
    """The signals of `[handshake]`. Its memory holds, for each output, whether that is being sent."""

    alive: float = wire("The counter that the PLC's program advances.")
    permit: float = wire("The PLC's permit.", choices=SWITCH)
    remote: float = wire("The PLC is applying our outputs.", choices=SWITCH)
    enabled: float = parameter("Whether to ask for control. False hands it back.", default=0, choices=SWITCH)
    phase: float = status("Who has control.", choices=("tracking", "requesting", "in control"))
    reason: float = status("What keeps the controller from it.", default=STARTING, choices=tuple(REASONS))
    last_shed: float = status("Why it last lost control.", choices=tuple(REASONS))
    sheds: float = status("How often it has lost control.")
    in_control: float = status("The loops are in control.", choices=SWITCH)

    beats: float = state()
    needs_operator: float = state()
    heartbeat: float = state()
    request: float = state()
    scans_in_phase: float = state()
    last_alive: float = state(math.nan)
    scans_still: float = state()
    read_at: float = state(math.nan)
    """When the PLC's signals were asked for."""
    last_read_at: float = state(math.nan)
    scans_unread: float = state()
    seen_alive: float = state()
    link_has_failed: float = state()
    stopped: float = state()

    all_qualities: Array
    alive_quality: float

    @classmethod
    def allocate(cls, values: Values, period: float) -> Array:
        return np.zeros(values["outputs"])

    def step(self, dt: float, memory: Array) -> None:
        _watch_alive(self)
        inhibit_reason = _inhibit_reason(self, memory)
        phase = _next_phase(self, inhibit_reason)
        if phase == TRACKING and self.phase != TRACKING and not inhibit_reason:
            self.reason = PLC_TOOK_OVER if self.phase == IN_CONTROL else NO_ANSWER
        elif phase == TRACKING and self.scans_in_phase > 2 * self.beats and not inhibit_reason:
            self.reason = NO_ANSWER  # It keeps `remote` set, though nothing is requested.
        elif inhibit_reason or phase == IN_CONTROL or self.reason < PLC_TOOK_OVER:
            self.reason = inhibit_reason
        if self.phase == IN_CONTROL and phase == TRACKING:
            self.last_shed, self.sheds = self.reason, self.sheds + 1
            if self.needs_operator:
                self.enabled = 0
        self.scans_in_phase = self.scans_in_phase + 1 if phase == self.phase and not inhibit_reason else 0
        self.phase, self.quality = phase, GOOD
        self.request, self.in_control = 0 if phase == TRACKING else 1, 1 if phase == IN_CONTROL else 0
        self.heartbeat = (self.heartbeat + 1) % COUNTER_WRAP


@compiled
def _watch_alive(shake: Handshake) -> None:
    """Scans are counted, not time, so that a stall of our own is not blamed on the PLC.

    Only a new reading can show that the counter stands still. Without one, it is the link that has failed.
    """
    shake.scans_unread = shake.scans_unread + 1 if shake.read_at == shake.last_read_at else 0
    shake.last_read_at = shake.read_at
    if shake.alive_quality == BAD or shake.scans_unread >= shake.beats:
        shake.last_alive, shake.scans_still, shake.seen_alive = math.nan, 0, 0
        shake.link_has_failed = 1
    elif shake.alive == shake.last_alive:
        shake.scans_still += 1
    else:
        shake.seen_alive = 0 if math.isnan(shake.last_alive) else 1
        shake.last_alive, shake.scans_still = shake.alive, 0
    shake.stopped = 1 if shake.scans_still - shake.scans_unread >= shake.beats else 0


@compiled
def _inhibit_reason(shake: Handshake, sending: Array) -> int:
    if shake.stopped:
        return PLC_STOPPED
    if not shake.seen_alive:
        return NO_LINK if shake.link_has_failed else STARTING
    for quality in shake.all_qualities:
        if quality == BAD:
            return NO_LINK
    if not shake.permit:
        return NO_PERMIT
    if not shake.enabled:
        return NOT_ENABLED
    for sent in sending:
        if not sent:
            return OUTPUT_NOT_READY
    return NONE


@compiled
def _next_phase(shake: Handshake, inhibit_reason: int) -> int:
    if inhibit_reason:
        return TRACKING
    if shake.phase == TRACKING:
        return REQUESTING if shake.scans_in_phase >= shake.beats and not shake.remote else TRACKING
    if shake.remote:
        return IN_CONTROL
    return REQUESTING if shake.phase == REQUESTING and shake.scans_in_phase < 2 * shake.beats else TRACKING
