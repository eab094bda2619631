"""Modbus requests, after the Modbus Application Protocol Specification V1.1b3.

The area of a cell is its name and the bytes that one of its addresses stands for: 1 for a coil, and 2 or 4 for a
register.
"""

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import groupby

from crossloop.config.addresses import parse_modbus
from crossloop.config.devices import ModbusDevice
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import LinkError, PassingFault, Problems
from crossloop.drivers.memory import Cell, MemoryDriver, Request, Span, SpanRefusal, by_address, merge
from crossloop.drivers.modbus.unit import READS, Unit
from crossloop.drivers.modbus.writer import HEAD, Writer

_MAX_BITS_READ, _MAX_BITS_WRITTEN = 2000, 1968
_MAX_BYTES_READ, _MAX_BYTES_WRITTEN = 250, 246


class ModbusDriver(MemoryDriver):
    device: ModbusDevice

    def __init__(self, device: ModbusDevice, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> None:
        super().__init__(device, inputs, outputs)
        self._unit = Unit(device, self)
        self._line, self.connection = self._unit.line, self._unit.line.connection
        self._writer = Writer(device, self._unit, outputs, self.echoes)

    def turn(self) -> AbstractContextManager[object]:
        return self._unit

    def connect(self) -> None:
        self._writer.forget()
        with self._line:
            self._unit.ready()
        if self._unit.overdue:
            try:
                self._resynchronise()
            except PassingFault as fault:  # The late reply may still come, so the link is not ready.
                raise LinkError(str(fault)) from None
            self._unit.overdue.clear()

    def disconnect(self) -> None:
        with self._line:
            self._line.leave(self._unit)

    def _resynchronise(self) -> None:
        """An RTU reply does not say what it answers, so a late one would shift all that follow by one.

        A unit answers in order. So if a read has a reply of another form than the late one, that reply shows that the
        line is clear. Otherwise its answer may be the late one, and the true one needs time to arrive and be flushed.
        """
        requests = self._input_plan + self._output_plan
        distinct = [request for request in requests if _reply_form(request[0]) not in self._unit.overdue]
        for request in (distinct or requests)[:1]:
            with self._line:
                (result,) = self._read(request)
            if not distinct or isinstance(result, SpanRefusal):
                time.sleep(self.device.timeout)

    def _cell(self, tag: Tag, position: int, codec: Codec) -> Cell:
        address = parse_modbus(tag.address)
        width = self.device.width(address, codec.size)
        start = address.index * width
        return Cell((address.area, width), start, start + max(codec.size, width), address.bit, position, codec)

    def _plan_reads(self, cells: list[Cell]) -> list[Request]:
        return self._one_span_each(cells, _MAX_BYTES_READ, _MAX_BITS_READ, self.device.max_gap)

    def _plan_writes(self, cells: list[Cell]) -> list[Request]:
        whole = [cell for cell in cells if cell.bit is None]
        parts = groupby(by_address(cell for cell in cells if cell.bit is not None), key=lambda cell: cell.start)
        plan = self._one_span_each(whole, _MAX_BYTES_WRITTEN, _MAX_BITS_WRITTEN, 0)
        return plan + [[Span(tuple(of_one_register))] for _, of_one_register in parts]

    def _one_span_each(self, cells: list[Cell], max_bytes: int, max_bits: int, gap: int) -> list[Request]:
        plan: list[Request] = []
        for width in (2, 4, 1):
            longest = max_bits if width == 1 else min(width * self.device.max_registers, max_bytes)
            plan += [[span] for span in merge((cell for cell in cells if cell.area[1] == width), longest, width * gap)]
        return plan

    def _read(self, request: Request) -> list[bytes | SpanRefusal]:
        (span,) = request
        (function, size), width = _reply_form(span), span.area[1]
        head = HEAD.pack(function, span.start // width, span.size // width)
        reply = self._unit.exchange(head, bytes((function, size - 2)), size)
        if isinstance(reply, SpanRefusal):
            return [reply]
        return [reply[2:] if width > 1 else bytes(reply[2 + n // 8] >> n % 8 & 1 for n in range(span.size))]

    def _write(self, request: Request, numbers: Sequence[float | None]) -> Problems:
        return self._writer.write(request[0], numbers)


def _reply_form(span: Span) -> tuple[int, int]:
    """The function that reads a span, and the size of its reply."""
    area, width = span.area
    return READS[area], 2 + (span.size if width > 1 else (span.size + 7) // 8)
