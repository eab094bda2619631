"""One Modbus unit: a request PDU in, a reply PDU out. Sections are those of the Modbus Application Protocol 1.1b3."""

import struct

from crossloop.config.addresses import parse_modbus
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.faults import Access, FaultEffect
from crossloop.sim.servers.memory import Memory, ServedTag

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, NO_SUCH_UNIT = 1, 2, 3, 4, 11

_ADDRESSES = 0x10000
_BYTES_PER_ADDRESS = {"coil": 1, "di": 1, "hr": 2, "ir": 2}  # Each bit has a byte of the memory to itself.
_READS = {1: "coil", 2: "di", 3: "hr", 4: "ir"}
_WRITES = (5, 6, 15, 16, 22, 23)


class _Refusal(Exception):
    """Carries a Modbus exception code."""


def exception(request: bytes, code: int) -> bytes:
    return bytes((request[0] | 0x80, code))


class Unit:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        cells: dict[str, list[ServedTag]] = {area: [] for area in _BYTES_PER_ADDRESS}
        self._exists = {area: bytearray([endpoint.settings.gaps]) * _ADDRESSES for area in cells}
        for name, tag in endpoint.tags.items():
            address, size = parse_modbus(tag.address), endpoint.codecs[name].size
            start = address.index * _BYTES_PER_ADDRESS[address.area]
            if tag.type == "bool":
                bit = address.bit or 0
                low_byte = address.in_registers and bit < 8
                cells[address.area].append(ServedTag(name, start + low_byte, 1, 1 << bit % 8))
            else:
                cells[address.area].append(ServedTag(name, start, size))
            count = max(size // 2, 1)
            self._exists[address.area][address.index : address.index + count] = b"\1" * count
        self._memory = {area: Memory(endpoint, cells[area], _ADDRESSES * _BYTES_PER_ADDRESS[area]) for area in cells}

    def answer(self, request: bytes) -> tuple[bytes, FaultEffect]:
        """`request` has at least its function code. A request that is refused changes nothing."""
        access: Access | None = "reads" if request[0] in _READS else "writes" if request[0] in _WRITES else None
        effect = self.endpoint.fault_effect(access)
        if effect.ignored or effect.error:
            return exception(request, effect.error_code(DEVICE_FAILURE)), effect
        try:
            return request[:1] + self._execute(request[0], request[1:]), effect
        except struct.error:  # The request has the wrong length for its function.
            return exception(request, ILLEGAL_VALUE), effect
        except _Refusal as refusal:
            return exception(request, refusal.args[0]), effect

    def _execute(self, function: int, body: bytes) -> bytes:
        match function:
            case 1 | 2:
                return self._read_bits(_READS[function], *struct.unpack(">HH", body))
            case 3 | 4:
                return self._read_registers(_READS[function], *struct.unpack(">HH", body))
            case 5:
                return self._write_coil(body)
            case 6:
                address, value = struct.unpack(">H2s", body)
                self._memory_at("hr", address, 1, 1).write(2 * address, value)
                return body
            case 15:
                return self._write_coils(body)
            case 16:
                return self._write_registers(body, 123)
            case 22:
                return self._mask_register(body)
            case 23:  # 6.17: the write comes first.
                address, count = struct.unpack_from(">HH", body)
                self._memory_at("hr", address, count, 125)
                self._write_registers(body[4:], 121)
                return self._read_registers("hr", address, count)
        raise _Refusal(ILLEGAL_FUNCTION)

    def _memory_at(self, area: str, address: int, count: int, max_count: int) -> Memory:
        if not 1 <= count <= max_count:
            self.endpoint.violations += 1
            raise _Refusal(ILLEGAL_VALUE)
        if self._exists[area].count(1, address, address + count) < count:
            raise _Refusal(ILLEGAL_ADDRESS)
        return self._memory[area]

    def _read_bits(self, area: str, address: int, count: int) -> bytes:
        bits = self._memory_at(area, address, count, 2000).read(address, count)
        size = (count + 7) // 8
        return bytes([size]) + sum(bit << index for index, bit in enumerate(bits)).to_bytes(size, "little")

    def _read_registers(self, area: str, address: int, count: int) -> bytes:
        data = self._memory_at(area, address, count, 125).read(2 * address, 2 * count)
        return bytes([len(data)]) + data

    def _write_coil(self, body: bytes) -> bytes:
        address, state = struct.unpack(">HH", body)
        if state not in (0x0000, 0xFF00):
            raise _Refusal(ILLEGAL_VALUE)
        self._memory_at("coil", address, 1, 1).write(address, bytes([state != 0]))
        return body

    def _write_coils(self, body: bytes) -> bytes:
        address, count, size = struct.unpack_from(">HHB", body)
        if not size == len(body) - 5 == (count + 7) // 8:
            raise _Refusal(ILLEGAL_VALUE)
        bits = int.from_bytes(body[5:], "little")
        self._memory_at("coil", address, count, 1968).write(address, bytes(bits >> index & 1 for index in range(count)))
        return body[:4]

    def _write_registers(self, body: bytes, max_count: int) -> bytes:
        address, count, size = struct.unpack_from(">HHB", body)
        if not size == len(body) - 5 == 2 * count:
            raise _Refusal(ILLEGAL_VALUE)
        self._memory_at("hr", address, count, max_count).write(2 * address, body[5:])
        return body[:4]

    def _mask_register(self, body: bytes) -> bytes:
        address, keep, force = struct.unpack(">HHH", body)
        memory = self._memory_at("hr", address, 1, 1)
        value = int.from_bytes(memory.read(2 * address, 2)) & keep | force & ~keep  # 6.16
        memory.write(2 * address, value.to_bytes(2))
        return body
