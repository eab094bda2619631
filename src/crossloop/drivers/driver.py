"""What a protocol has to provide. A driver is used by one thread, and each call waits for the device.

Trouble is of three kinds. If a device refuses some tags, the link stays up and each refusal is returned. A request that
fails while the next one may well succeed is a `PassingFault`, and the link stays up too. Silence, or a connection that
cannot be used again, is a `LinkError`: the caller disconnects, and starts again from `connect`. A driver never sends a
write again.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from crossloop.config.devices import Device
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec

Problems = dict[int, str]
"""What went wrong, for a person, by the position of the tag."""
Numbers = list[float | None]
"""What to write to each output, before it is packed. None leaves an output alone."""

_NO_WAIT = nullcontext()


class LinkError(Exception):
    """The device is lost. The message is for a person."""


class PassingFault(LinkError):
    """One request failed: a spoilt frame, a busy reply or a gateway's exception.

    The driver must be ready for its next request without `disconnect` and `connect`, if need be by opening its
    connection again. The fault costs one scan. A device that keeps failing is lost, with this message as the reason.
    """


class RawValues(NamedTuple):
    numbers: list[float]
    """As the device holds them, before scaling. NaN where it gave none."""
    problems: Problems
    """A tag that has both a problem and a number is uncertain."""


class Driver(ABC):
    def __init__(self, device: Device, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> None:
        self.device = device
        self.input_codecs = [Codec(tag, device) for tag in inputs]
        self.output_codecs = [Codec(tag, device) for tag in outputs]
        self.read_back_tags = {position: read for position, tag in enumerate(outputs) if (read := tag.as_read_back)}
        """What `read_outputs` reads, by the position of the output. One with `read_back = false` is left out."""
        self.echoes: dict[int, float] = {}
        """`write` enters here, by position, each number that the device echoed in place of the one written.

        The caller empties it.
        """
        self.reopened = False
        """The device closed the connection and may have restarted. Nothing is written until `read_outputs`."""
        self.discarded = 0
        """How many replies were thrown away because they answered some other request."""
        self.min_pause = 0.0
        """The least time between a LinkError and the next `connect`, in seconds."""

    def turn(self) -> AbstractContextManager[object]:
        """To be held while reading or writing. It waits for the other devices on a shared line."""
        return _NO_WAIT

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def read_inputs(self) -> RawValues: ...

    @abstractmethod
    def read_outputs(self) -> RawValues:
        """One number for each output, from `read_back_tags`. An output that is not among them gives NaN."""

    @abstractmethod
    def write(self, numbers: Sequence[float | None]) -> Problems:
        """Write each output that is not None, and return the refusals. After a LinkError, any may have been applied."""

    def keep_together(self, inputs: Collection[int], outputs: Collection[int]) -> None:  # noqa: B027
        """Learn the positions of a handshake's two frames, for a protocol that can transfer each of them whole."""

    def read_only_outputs(self) -> Problems:
        """The outputs that the device would refuse, as far as it can tell without a write."""
        return {}

    @abstractmethod
    def disconnect(self) -> None:
        """Close the connection, in any state, without raising."""


def silence_logger(name: str) -> None:
    """The libraries log a traceback for each failure, which the worker reports in one line."""
    logging.getLogger(name).setLevel(logging.CRITICAL + 1)
