"""What the faults in force do to one request.

A protocol asks for the request's `FaultEffect` before it acts, and hands that to its connection with the reply. So one
mechanism serves all protocols, and each protocol only has to know how to format an error.

Latency and silence strike all traffic. The other faults strike only reads and writes of tags, so that `count = 1` hits
the next exchange of process data and not a session's housekeeping.
"""

import random
from dataclasses import dataclass
from typing import Literal

from crossloop.config.endpoint import LinkFault, LinkFaultKind

Access = Literal["reads", "writes"]

UNREACHABLE: tuple[LinkFaultKind, ...] = ("silent", "disconnect", "restart")
_PER_REQUEST: tuple[LinkFaultKind, ...] = ("lost", "late", "truncated", "corrupt", "fragmented", "error")
_LATE_TIMEOUTS = 1.5  # after the client has given up, and while it waits for its next reply
_FRAGMENT_PAUSE = 0.002  # long enough that the fragments do not reach the client in one read
_MAX_FRAGMENTS = 4


@dataclass(slots=True)
class FaultEffect:
    """What becomes of one request and its reply."""

    rng: random.Random
    delay: float = 0.0
    access: Access | None = None
    """None for a request that neither reads nor writes a tag."""
    ignored: bool = False
    """The device does not hear the request."""
    error: LinkFault | None = None
    """The device refuses the request, with this fault's code."""
    lost: bool = False
    truncated: bool = False
    corrupt: bool = False
    fragment_pause: float | None = None

    def pieces(self, reply: bytes) -> list[bytes]:
        """What goes onto the wire."""
        if self.ignored or self.lost:
            return []
        if self.truncated:
            reply = reply[: self.rng.randrange(1, len(reply))]
        if self.fragment_pause is None:
            return [reply]
        cuts = sorted(self.rng.sample(range(1, len(reply)), min(_MAX_FRAGMENTS, len(reply)) - 1))
        return [reply[start:end] for start, end in zip([0, *cuts], [*cuts, len(reply)], strict=True)]

    def error_code(self, default: int) -> int:
        return (self.error and self.error.code) or default


@dataclass(eq=False)
class Episode:
    """A fault while it is in force."""

    fault: LinkFault
    strikes: int = 0


class Faults:
    """The faults in force on one device. The same seed and the same requests give the same effects."""

    def __init__(self, seed: str, delay: float, client_timeout: float) -> None:
        self.episodes: list[Episode] = []
        self._rng = random.Random(seed)
        self._delay = delay
        self._late = _LATE_TIMEOUTS * client_timeout

    def start(self, fault: LinkFault) -> Episode:
        self.episodes.append(Episode(fault))
        return self.episodes[-1]

    def any_of(self, *kinds: LinkFaultKind) -> bool:
        return any(episode.fault.kind in kinds for episode in self.episodes)

    def fault_effect(self, access: Access | None) -> FaultEffect:
        effect = FaultEffect(self._rng, self._delay, access)
        if not self.episodes:
            return effect
        if self.any_of(*UNREACHABLE):
            effect.ignored = True
            return effect
        for episode in self.episodes.copy():
            if episode.fault.kind == "latency" or self._strikes(episode, access):
                self._apply(episode.fault, effect)
        return effect

    def _strikes(self, episode: Episode, access: Access | None) -> bool:
        fault = episode.fault
        if fault.kind not in _PER_REQUEST or access is None or fault.requests not in ("all", access):
            return False
        if self._rng.random() >= fault.probability:
            return False
        episode.strikes += 1
        if episode.strikes == fault.count:
            self.episodes.remove(episode)
        return True

    def _apply(self, fault: LinkFault, effect: FaultEffect) -> None:
        match fault.kind:
            case "latency":
                effect.delay += (fault.delay or 0.0) + self._rng.uniform(0, fault.jitter)
            case "late":
                effect.delay += (self._late if fault.delay is None else fault.delay) + self._rng.uniform(
                    0, fault.jitter
                )
            case "lost":
                effect.lost = True
            case "truncated":
                effect.truncated = True
            case "corrupt":
                effect.corrupt = True
            case "fragmented":
                effect.fragment_pause = _FRAGMENT_PAUSE if fault.delay is None else fault.delay
            case "error":
                effect.error = fault
