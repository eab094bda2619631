"""Modbus TCP and RTU framing, in front of the units that share a port or a serial line."""

import random
import struct
import time
from collections.abc import Hashable, Mapping, Sequence

from pymodbus.framer import FramerRTU

from crossloop.config.devices import ModbusDevice
from crossloop.sim.servers.connection import Connection, Garbled, Server, flip_bit
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.modbus_unit import NO_SUCH_UNIT, Unit, exception

_MBAP = struct.Struct(">HHHB")  # transaction, protocol, length of what follows it, unit
_LONGEST_PDU = 253
_WHOEVER_ANSWERS = (0, 255)  # the units that address a TCP device which is not a gateway
_BROADCAST = 0
_RTU_SIZES = {1: 8, 2: 8, 3: 8, 4: 8, 5: 8, 6: 8, 22: 10}
_RTU_COUNT_AT = {15: 6, 16: 6, 23: 10}  # where a request gives the number of its data bytes
_USB_PAUSE = 0.05  # An adapter hands a frame over in pieces 16 ms apart, so a shorter silence ends no frame.


class ModbusServer(Server):
    def __init__(self, endpoints: Sequence[Endpoint], devices: Sequence[ModbusDevice]) -> None:
        self._units = {endpoint.device.node: Unit(endpoint) for endpoint in endpoints}
        self._line = devices[0]
        # On a real port, the client's own adapter makes the echo.
        self._echo = self._line.echo and not any(endpoint.settings.serial for endpoint in endpoints)

    def connect(self) -> Connection:
        return RtuConnection(self._units, self._line.baud, self._echo) if self._line.rtu else TcpConnection(self._units)


class TcpConnection(Connection):
    def __init__(self, units: Mapping[Hashable, Unit]) -> None:
        super().__init__()
        self._units = units
        self._first = next(iter(units.values()))

    def request_size(self, received: bytes) -> int | None:
        if len(received) < _MBAP.size:
            return None
        _, protocol, length, _ = _MBAP.unpack_from(received)
        if protocol != 0 or not 2 <= length <= _LONGEST_PDU + 1:
            raise Garbled
        return int(6 + length)

    def answer(self, request: bytes) -> None:
        transaction, _, _, number = _MBAP.unpack_from(request)
        pdu = request[_MBAP.size :]
        unit = self._first if len(self._units) == 1 and number in _WHOEVER_ANSWERS else self._units.get(number)
        reply, effect = (
            unit.answer(pdu) if unit else (exception(pdu, NO_SUCH_UNIT), self._first.endpoint.fault_effect(None))
        )
        self.reply(_MBAP.pack(transaction, 0, len(reply) + 1, number) + reply, effect)

    def spoil(self, reply: bytes, rng: random.Random) -> bytes:
        return flip_bit(reply, rng.randrange(16, 32))  # in the protocol's number


class RtuConnection(Connection):
    """As on a bus, a frame that is damaged or meant for another unit gets no answer."""

    def __init__(self, units: Mapping[Hashable, Unit], baud: int, echo: bool) -> None:
        super().__init__()
        self._units, self._echo = units, echo
        self._frame_gap = max(3.5 * 11 / baud, _USB_PAUSE)  # 3.5 characters of 11 bits
        self._last_heard = 0.0

    def data_received(self, data: bytes) -> None:
        now = time.monotonic()
        if now - self._last_heard > self._frame_gap:
            self.received = b""
        self._last_heard = now
        if self._echo:
            self.transport.write(data)
        super().data_received(data)

    def spoil(self, reply: bytes, rng: random.Random) -> bytes:
        return flip_bit(reply, rng.randrange(8 * len(reply)))

    def garbled(self) -> None:
        """The line stays open, and the next frame starts afresh."""

    def request_size(self, received: bytes) -> int | None:
        if len(received) < 4:
            return None
        if (count_at := _RTU_COUNT_AT.get(received[1])) is not None:
            return count_at + 3 + received[count_at] if len(received) > count_at else None
        if received[1] == 6 and len(received) >= 8 and (unit := self._units.get(received[0])):
            return 6 + unit.width("hr", int.from_bytes(received[2:4]))
        return _RTU_SIZES.get(received[1], len(received))

    def answer(self, request: bytes) -> None:
        if request != _with_crc(request[:-2]):
            raise Garbled
        if request[0] == _BROADCAST:
            for each in self._units.values():
                each.answer(request[1:-2])
        elif unit := self._units.get(request[0]):
            reply, effect = unit.answer(request[1:-2])
            self.reply(_with_crc(request[:1] + reply), effect)


def _with_crc(frame: bytes) -> bytes:
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2)
