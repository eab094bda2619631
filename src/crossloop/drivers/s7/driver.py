"""An S7 CPU, one job at a time."""

import time
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager

from crossloop.config.addresses import format_tsap, parse_s7
from crossloop.config.devices import S7Device
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import LinkError, Problems
from crossloop.drivers.memory import Cell, MemoryDriver, Request, SpanRefusal
from crossloop.drivers.reopening import ReopeningConnection
from crossloop.drivers.s7 import frames
from crossloop.drivers.s7.plan import plan_reads, plan_writes
from crossloop.drivers.s7.transport import Transport
from crossloop.drivers.wire import Wire

_S7_300_PDU = 240
_LARGEST_PDU = 960  # that of an S7-1500; a CPU grants what it can


class S7Driver(MemoryDriver):
    device: S7Device

    def __init__(self, device: S7Device, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> None:
        self._pdu_size = _S7_300_PDU
        self._transport: Transport
        self._reference = 0
        self._input_frame: Collection[int] = ()
        self._output_frame: Collection[int] = ()
        super().__init__(device, inputs, outputs)
        self.connection = ReopeningConnection()
        self.connection.users.add(self)

    def keep_together(self, inputs: Collection[int], outputs: Collection[int]) -> None:
        self._input_frame, self._output_frame = inputs, outputs
        self._plan()

    def turn(self) -> AbstractContextManager[object]:
        self.connect()  # again if the CPU has hung up, before the values to write are chosen
        return super().turn()

    def connect(self) -> None:
        self.connection.ready(self._open)

    def disconnect(self) -> None:
        self.connection.close()

    def _open(self) -> Wire:
        self._transport = transport = Transport(self.device)
        try:
            transport.greet()
            reply = transport.exchange(frames.setup_job(self._next_reference(), _LARGEST_PDU))
            granted = min(frames.parse_setup(reply, self._reference), _LARGEST_PDU)
        except LinkError as error:
            transport.disconnect()
            raise LinkError(
                f"the port is open, but no CPU accepts the connection ({error}); {self._advice()}"
            ) from None
        if granted != self._pdu_size:
            self._pdu_size = granted
            self._plan()
        time.sleep(self.device.connect_pause)
        return transport.wire

    def _advice(self) -> str:
        local, remote = map(format_tsap, self.device.tsaps)
        if self.device.local_tsap or self.device.remote_tsap:
            return (
                f"check that it has a free connection whose own TSAP is {remote} (`remote_tsap`) and whose partner's is"
                f" {local} (`local_tsap`)"
            )
        return (
            "check `rack` and `slot` (0 and 2 on an S7-300, 0 and 1 on an S7-1200 or S7-1500), and that one of its"
            f" {self.device.connection.upper()} connections is free; a LOGO! or an S7-200 needs the `local_tsap` and"
            " `remote_tsap` of its connection"
        )

    def _cell(self, tag: Tag, position: int, codec: Codec) -> Cell:
        address = parse_s7(tag.address)
        bit = address.bit if tag.type == "bool" else None
        return Cell((address.area, address.db), address.byte, address.byte + codec.size, bit, position, codec)

    def _plan_inputs(self, cells: list[Cell]) -> list[Request]:
        return plan_reads(cells, self._pdu_size, self._input_frame)

    def _plan_reads(self, cells: list[Cell]) -> list[Request]:
        return plan_reads(cells, self._pdu_size)

    def _plan_writes(self, cells: list[Cell]) -> list[Request]:
        return plan_writes(cells, self._pdu_size, self._output_frame)

    def _read(self, request: Request) -> Sequence[bytes | SpanRefusal]:
        def ask(_: Wire) -> Sequence[bytes | SpanRefusal]:
            reply = self._transport.exchange(frames.read_job(self._next_reference(), request))
            return frames.parse_read(reply, self._reference, request)

        return self.connection.read(self._open, ask)

    def _write(self, request: Request, numbers: Sequence[float | None]) -> Problems:
        def ask(_: Wire) -> Sequence[SpanRefusal | None]:
            job = frames.write_job(self._next_reference(), request, [span.pack(numbers) for span in request])
            return frames.parse_write(self._transport.exchange(job, is_write=True), self._reference, request)

        problems: Problems = {}
        for span, refusal in zip(request, self.connection.write(self._open, ask, self), strict=True):
            if refusal:
                problems |= refusal.for_each(span.cells)
        return problems

    def _next_reference(self) -> int:
        self._reference = self._reference % 0xFFFF + 1
        return self._reference
