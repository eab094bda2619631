"""python-snap7's ISO-on-TCP connection (RFC 1006), changed to keep one deadline per reply and to join fragments."""

import struct
import time

from snap7.connection import ISOTCPConnection
from snap7.error import S7Error

from crossloop.config.devices import S7Device
from crossloop.drivers.driver import LinkError, silence_logger
from crossloop.drivers.reopening import OutOfStep
from crossloop.drivers.wire import ConnectionClosed, no_reply, open_socket

_HEADER = struct.Struct(">BxHBBB")  # TPKT version and length; COTP header length, type and flags
_LAST_FRAGMENT = 0x80
_LONGEST_REPLY = 2048  # twice the largest PDU of any CPU

silence_logger("snap7")


class Transport(ISOTCPConnection):
    def __init__(self, device: S7Device) -> None:
        super().__init__(device.host, device.port, *device.tsaps)
        self.timeout = device.timeout
        self.wire = open_socket(device.host, device.port, device.timeout)
        self.socket = self.wire.port  # type: ignore[assignment]
        self._deadline = time.monotonic() + self.timeout

    def greet(self) -> None:
        try:
            self._iso_connect()
        except TimeoutError:
            raise LinkError(no_reply(self.timeout)) from None
        except (S7Error, OSError, ValueError, IndexError, struct.error) as error:
            raise LinkError("the connection was not confirmed") from error

    def exchange(self, job: bytes, is_write: bool = False) -> bytes:
        self.wire.send(self._build_tpkt(self._build_cotp_dt(job)))
        self._deadline = time.monotonic() + self.timeout
        try:
            return self.receive_data()
        except TimeoutError:
            if self.wire.received:
                raise LinkError("its reply broke off") from None
            raise LinkError(f"{'a write got ' if is_write else ''}{no_reply(self.timeout)}") from None

    def receive_data(self) -> bytes:
        reply, wire, deadline = b"", self.wire, self._deadline
        while True:
            version, length, cotp_length, kind, flags = _HEADER.unpack_from(wire.fill(_HEADER.size, deadline))
            if kind == self.COTP_DR:
                raise ConnectionClosed
            if (version, cotp_length, kind) != (3, 2, self.COTP_DT) or not 0 <= length - _HEADER.size <= _LONGEST_REPLY:
                raise OutOfStep("the reply is not in the S7 protocol")
            reply += wire.take(length, deadline)[_HEADER.size :]
            if flags & _LAST_FRAGMENT and reply:  # some soft PLCs send an empty frame first
                return reply
            if len(reply) > _LONGEST_REPLY or time.monotonic() > deadline:
                raise OutOfStep("its reply does not end")

    def disconnect(self) -> None:
        self.wire.close()

    def _recv_exact(self, size: int) -> bytes:
        return self.wire.take(max(size, 0), self._deadline)
