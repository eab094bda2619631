"""Modbus requests, after the Modbus Application Protocol Specification V1.1b3. Each reply is checked whole."""

import struct
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager

from crossloop.config.addresses import parse_modbus
from crossloop.config.devices import ModbusDevice
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import LinkError
from crossloop.drivers.memory import Cell, MemoryDriver, Request, Span, SpanRefusal, merge
from crossloop.drivers.modbus.framing import EXCEPTION_FLAG
from crossloop.drivers.modbus.line import line_to
from crossloop.drivers.wire import Wire

_READ = {"coil": 1, "di": 2, "hr": 3, "ir": 4}
_WRITE_COIL, _WRITE_REGISTER, _WRITE_COILS, _WRITE_REGISTERS = 5, 6, 15, 16
_COIL_ON = 0xFF00
_MAX_BITS_READ, _MAX_BITS_WRITTEN, _MAX_REGISTERS_WRITTEN = 2000, 1968, 123
_HEAD = struct.Struct(">BHH")  # function, address, and a count or a value

_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2
_EXCEPTIONS = {
    _ILLEGAL_FUNCTION: "it does not offer this function; check the area (hr, ir, coil or di)",
    _ILLEGAL_ADDRESS: "no such address, or it is read-only; hr:0 is the register that manuals call 40001",
    3: "it does not accept the value, or so many registers at once (see `max_registers`)",
    4: "it reports a failure of its own",
    6: "it is busy",
}
_GATEWAY_EXCEPTIONS = {10: "has no path to", 11: "gets no answer from"}

_DEAD_UNIT_SHARE = 0.1
"""The most of a shared line's time that is spent on waiting for one dead unit."""


class ModbusDriver(MemoryDriver):
    device: ModbusDevice

    def __init__(self, device: ModbusDevice, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> None:
        super().__init__(device, inputs, outputs)
        self._line = line_to(device)
        self._shared = device.shares_line
        self._wire: Wire | None = None  # the one on which this unit has answered
        self._reply_overdue = False
        self._has_write_registers = True

    def turn(self) -> AbstractContextManager[object]:
        return self._line if self._shared else super().turn()

    def connect(self) -> None:
        with self._line:
            self._line.open(self.device)
        if self.device.rtu and self._reply_overdue:
            self._resynchronise()

    def disconnect(self) -> None:
        self._wire = None
        with self._line:
            self._line.leave(self)

    def _resynchronise(self) -> None:
        """An RTU reply does not say what it answers, so a late one would shift all that follow by one.

        Ask once and ignore the answer, which may be the late one; then leave time for the true one to be flushed.
        """
        for request in (self._input_plan + self._output_plan)[:1]:
            with self._line:
                self._read(request)
            time.sleep(self.device.timeout)

    def _cell(self, tag: Tag, position: int, codec: Codec) -> Cell:
        address = parse_modbus(tag.address)
        start = address.index * _width(address.area)
        size = max(codec.size, _width(address.area))
        return Cell((address.area, 0), start, start + size, address.bit, position, codec)

    def _plan_reads(self, cells: list[Cell]) -> list[Request]:
        return _one_span_each(cells, self.device.max_registers, _MAX_BITS_READ, self.device.max_gap)

    def _plan_writes(self, cells: list[Cell]) -> list[Request]:
        return _one_span_each(cells, min(self.device.max_registers, _MAX_REGISTERS_WRITTEN), _MAX_BITS_WRITTEN, 0)

    def _read(self, request: Request) -> list[bytes | SpanRefusal]:
        (span,) = request
        area = span.area[0]
        width = _width(area)
        size = span.size if width == 2 else (span.size + 7) // 8
        head = _HEAD.pack(_READ[area], span.start // width, span.size // width)
        reply = self._exchange(head, bytes((_READ[area], size)), 2 + size)
        if reply[0] & EXCEPTION_FLAG:
            return [_refusal(reply[1])]
        return [reply[2:] if width == 2 else bytes(reply[2 + n // 8] >> n % 8 & 1 for n in range(span.size))]

    def _write(self, request: Request, contents: list[bytes]) -> list[SpanRefusal | None]:
        message = self._write_message(request[0], contents[0])
        reply = self._exchange(message, message[: _HEAD.size], _HEAD.size)
        if not reply[0] & EXCEPTION_FLAG:
            return [None]
        if reply[1] == _ILLEGAL_FUNCTION and message[0] in (_WRITE_REGISTER, _WRITE_REGISTERS):
            self._has_write_registers = message[0] == _WRITE_REGISTER  # small devices have only one of the two
        return [_refusal(reply[1])]

    def _write_message(self, span: Span, data: bytes) -> bytes:
        if span.area[0] == "coil":
            if len(data) == 1:
                return _HEAD.pack(_WRITE_COIL, span.start, _COIL_ON * data[0])
            bits = sum(bit << n for n, bit in enumerate(data)).to_bytes((len(data) + 7) // 8, "little")
            return _HEAD.pack(_WRITE_COILS, span.start, len(data)) + bytes((len(bits),)) + bits
        if len(data) == 2 and not self._has_write_registers:
            return _HEAD.pack(_WRITE_REGISTER, span.start // 2, int.from_bytes(data))
        return _HEAD.pack(_WRITE_REGISTERS, span.start // 2, len(data) // 2) + bytes((len(data),)) + data

    def _exchange(self, message: bytes, opening: bytes, size: int) -> bytes:
        """The reply: an exception, or `size` bytes that begin with `opening`."""
        line = self._line
        if self._wire not in (None, line.wire):
            raise LinkError("the line that it shares with other units was cut")
        wire = line.open(self.device)
        self._reply_overdue, start = True, time.monotonic()
        try:
            reply = line.framing.exchange(wire, self.device, message, size)
        except TimeoutError as silence:
            if line.answering - {self}:
                self.min_pause = self.device.timeout / _DEAD_UNIT_SHARE
            elif self.device.rtu:
                self.min_pause = self.device.timeout  # so as not to talk over a late reply
            raise LinkError(str(silence)) from None
        except LinkError:
            line.close()
            raise
        finally:
            self.discarded += line.framing.take_discarded()
        is_exception = len(reply) == 2 and reply[0] == message[0] | EXCEPTION_FLAG
        if not is_exception and not (len(reply) == size and reply.startswith(opening)):
            raise LinkError(f"the reply ({reply[:8].hex(' ')}) does not fit the request ({message[:5].hex(' ')})")
        if is_exception and (failure := _GATEWAY_EXCEPTIONS.get(reply[1])):
            self.min_pause = (time.monotonic() - start) / _DEAD_UNIT_SHARE
            raise LinkError(f"the gateway {failure} unit {self.device.unit} (exception {reply[1]})")
        self._wire, self._reply_overdue, self.min_pause = wire, False, 0.0
        line.answering.add(self)
        return reply


def _refusal(code: int) -> SpanRefusal:
    reason = _EXCEPTIONS.get(code, "see its manual")
    return SpanRefusal(f"the device refuses with exception {code}: {reason}", of_address=code == _ILLEGAL_ADDRESS)


def _width(area: str) -> int:
    """The bytes that one address stands for."""
    return 2 if area in ("hr", "ir") else 1


def _one_span_each(cells: list[Cell], max_registers: int, max_bits: int, gap: int) -> list[Request]:
    registers = merge((cell for cell in cells if _width(cell.area[0]) == 2), 2 * max_registers, 2 * gap)
    bits = merge((cell for cell in cells if _width(cell.area[0]) == 1), max_bits, gap)
    return [[span] for span in registers + bits]
