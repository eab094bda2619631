"""What the scan asks of a device. A worker thread provides it over a protocol, and the simulator in virtual time.

Each scan calls `request` on every link, then `collect` on every link, computes, and calls `send`. Only `collect`
waits. Values are in engineering units, in the order of the link's input tags or output tags.

An output is written only after the scan has seen where it stands. On each connection, and after a refused write, the
link reads the output back and delivers it as FRESH or CHANGED; what the scan sent before it collected that is dropped.
`drivers.outputs` says which of the values that are sent are then written.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


class OutputNews(NamedTuple):
    """One value for each output."""

    state: Values
    """One of those in `blocks.io.output_state`."""
    read_back: Values
    """Where it stands, if it is FRESH or CHANGED. NaN if it cannot be read back and has not been written."""
    low: Values
    high: Values
    """The limits to which the device is seen to hold it."""
    astray: Values
    """1 if writes have no effect, or something else writes it too."""


class Delivery(NamedTuple):
    """What a link has learnt since the scan last collected."""

    time: float
    """When the inputs were asked for, on the scan's clock."""
    values: Values
    """A value means nothing where its quality is bad."""
    quality: Values
    """All bad when the device is lost."""
    slowest_step: float = 0.0
    """The longest that a read or a write has lately taken, in seconds. Either may need several requests."""
    outputs: OutputNews | None = None
    """None while no output has news."""


@dataclass(frozen=True)
class LinkHealth:
    online: bool = False
    reason: str = "not connected yet"
    """Why the device is not online, for a person."""
    tag_problems: Mapping[str, str] = field(default_factory=dict)
    """Why a tag of a device that is online is bad, or cannot be written."""
    reconnects: int = 0
    errors: int = 0
    dropped_writes: int = 0
    round_trip: float = 0.0
    """Seconds that the last read took."""


class Link(Protocol):
    def request(self) -> None:
        """Ask for the inputs, unless the device is still busy or is lost."""

    def collect(self, deadline: float) -> Delivery | None:
        """The news, if any. Waits until `deadline` at most, and only for a device that is likely to answer by then."""

    def send(self, values: Values, expires: float, insist: Iterable[int] = ()) -> None:
        """Write the outputs once, or not at all if that cannot begin before `expires`. NaN leaves an output alone.

        The link owns `values` from here on. They replace any that still wait. The outputs at the positions in `insist`
        are written even if the device seems to hold their values already.
        """

    def is_reading(self) -> bool:
        """Whether new inputs are on their way: a read has been asked for, and has neither failed nor been collected."""

    def being_written(self) -> list[int]:
        """The positions of the outputs that have been written since they were last read back after a loss."""

    def health(self) -> LinkHealth:
        """Safe to call from any thread."""

    def close(self, last_values: Values | None = None) -> bool:
        """Write `last_values` if the device is online, and disconnect. False if they were not acknowledged."""
