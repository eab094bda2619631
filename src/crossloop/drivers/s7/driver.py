"""An S7 CPU, one job at a time."""

import time
from collections.abc import Sequence

from crossloop.config.addresses import parse_s7
from crossloop.config.devices import S7Device
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import LinkError
from crossloop.drivers.memory import Cell, MemoryDriver, Request, SpanRefusal
from crossloop.drivers.s7 import frames
from crossloop.drivers.s7.plan import plan_reads, plan_writes
from crossloop.drivers.s7.transport import Transport

_S7_300_PDU = 240
_LARGEST_PDU = 960  # that of an S7-1500; a CPU grants what it can


class S7Driver(MemoryDriver):
    device: S7Device

    def __init__(self, device: S7Device, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> None:
        self._pdu_size = _S7_300_PDU
        self._transport: Transport | None = None
        self._reference = 0
        super().__init__(device, inputs, outputs)

    def connect(self) -> None:
        self._transport = Transport(self.device)
        try:
            self._transport.greet()
            reply = self._exchange(frames.setup_job(self._next_reference(), _LARGEST_PDU))
            granted = min(frames.parse_setup(reply, self._reference), _LARGEST_PDU)
        except LinkError as error:
            raise LinkError(
                f"the port is open, but no CPU accepts the connection ({error}); check `rack` and `slot` (0 and 2 on an"
                f" S7-300, 0 and 1 on an S7-1200 or S7-1500), and that one of its {self.device.connection.upper()}"
                " connections is free"
            ) from None
        if granted != self._pdu_size:
            self._pdu_size = granted
            self._plan()
        time.sleep(self.device.connect_pause)

    def disconnect(self) -> None:
        if self._transport:
            self._transport.disconnect()
        self._transport = None

    def _cell(self, tag: Tag, position: int, codec: Codec) -> Cell:
        address = parse_s7(tag.address)
        bit = address.bit if tag.type == "bool" else None
        return Cell((address.area, address.db), address.byte, address.byte + codec.size, bit, position, codec)

    def _plan_reads(self, cells: list[Cell]) -> list[Request]:
        return plan_reads(cells, self._pdu_size)

    def _plan_writes(self, cells: list[Cell]) -> list[Request]:
        return plan_writes(cells, self._pdu_size)

    def _read(self, request: Request) -> Sequence[bytes | SpanRefusal]:
        reply = self._exchange(frames.read_job(self._next_reference(), request))
        return frames.parse_read(reply, self._reference, request)

    def _write(self, request: Request, contents: list[bytes]) -> Sequence[SpanRefusal | None]:
        reply = self._exchange(frames.write_job(self._next_reference(), request, contents))
        return frames.parse_write(reply, self._reference, request)

    def _next_reference(self) -> int:
        self._reference = self._reference % 0xFFFF + 1
        return self._reference

    def _exchange(self, job: bytes) -> bytes:
        assert self._transport
        return self._transport.exchange(job)
