"""What has been written to one output, and whether another number is worth writing.

After a start, a lost link or a takeover an output is quiet: it is not written until the scan has another value for it.
From then on it is written in each scan, or on change if its tag says so.
"""

import math

from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.follower import Follower, Writes

_SAME = 1e-9  # of the span; a value that has been through the blocks and back differs by no more


class OutputRecord:
    """It keeps the device's own numbers."""

    def __init__(self, tag: Tag, codec: Codec, in_handshake: bool, is_signal: bool) -> None:
        """`is_signal` is true of the handshake's heartbeat and request, which stand for no actuator."""
        self.tag, self.in_handshake, self.is_signal = tag, in_handshake, is_signal
        self.follower = Follower(tag, codec.value(0)[0])
        self.written: float | None = None
        """Acknowledged, or where the scan was told that it stands."""
        self.unconfirmed: list[float] = []
        """Written since, with an unknown outcome."""
        self.low, self.high = math.inf, -math.inf
        """Of the numbers written since the last read-back."""
        self.at_read_back, self.written_at = math.nan, -math.inf
        self.quiet, self.every_scan = True, False
        self.due = False
        """The next number is written whatever it is."""

    def takes(self, number: float, codec: Codec, now: float) -> bool:
        """Whether a number is to be written, for an output that is not written in every scan."""
        tag = self.tag
        if not (self.due or self.in_handshake or self.written is None):
            change = abs(codec.value(number)[0] - codec.value(self.written)[0])
            # A valve that is to close must close fully, however little is left.
            at_an_end = number in map(codec.number, tag.range or ())
            band = _SAME * (tag.range[1] - tag.range[0]) if tag.range else 0.0
            band = band if at_an_end else max(band, tag.dead_band or 0.0)
            refresh = not self.quiet and now >= self.written_at + (tag.refresh or math.inf)
            if change <= band and not refresh:
                return False
        self.due, self.every_scan, self.written_at = False, tag.write != "on change", now
        return True

    def writes(self, codec: Codec) -> Writes:
        """What was written since the last check."""
        assert self.written is not None
        numbers = [self.at_read_back, *self.unconfirmed, *([self.low, self.high] if self.low <= self.high else [])]
        values = [codec.value(number)[0] for number in numbers]
        return Writes(codec.value(self.written)[0], min(values), max(values), len(numbers) > 1)

    def forget_writes(self) -> None:
        self.low, self.high = math.inf, -math.inf
        self.at_read_back = math.nan if self.written is None else self.written

    def go_on_from(self, number: float | None, quiet: bool, due: bool = False) -> None:
        self.written, self.unconfirmed, self.due = number, [], due
        self.forget_writes()
        if quiet:
            self.quiet, self.every_scan = True, False
