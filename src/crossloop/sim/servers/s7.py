"""Classic S7 communication, with the manners of a CPU 315.

Three layers nest: a TPKT frame (RFC 1006) holds an ISO transport unit (ISO 8073, class 0), and one or more of those
hold an S7 PDU. A client names the rack and slot in its connection request, agrees on a PDU size, and then sends one job
at a time. A job that is too large, or that comes while another is unanswered, is refused whole.
"""

import struct
from collections.abc import Sequence

from crossloop.config.devices import S7Device
from crossloop.sim.servers.connection import Connection, Garbled, Server
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.faults import Access, FaultEffect
from crossloop.sim.servers.s7_cpu import Cpu, Malformed, parse_items

_TPKT = b"\x03\x00"
_SHORTEST_FRAME, _LONGEST_FRAME = 7, 4 + 8192  # the largest transport unit that ISO 8073 knows
_CONNECT, _CONFIRM, _DISCONNECT, _DATA = 0xE0, 0xD0, 0x80, 0xF0
_CALLING_TSAP, _CALLED_TSAP = 0xC1, 0xC2
_ADDRESS_UNKNOWN = 3  # a reason to disconnect
_LAST_FRAGMENT = 0x80

_HEADER = struct.Struct(">BBHHHH")  # mark, kind, reserved, reference, length of the parameters, length of the data
_REPLY_HEADER_SIZE = _HEADER.size + 2  # with the error
_MARK = 0x32
_JOB, _ACKNOWLEDGE, _REPLY, _USER_DATA = 1, 2, 3, 7
_SETUP, _READ, _WRITE = b"\xf0", b"\x04", b"\x05"
_ACCESS: dict[bytes, Access] = {_READ: "reads", _WRITE: "writes"}
_NOT_AVAILABLE, _NO_RESOURCES, _WRONG_FRAME = 0x8104, 0x8302, 0x8500

_READ_STATUS_LIST = bytes.fromhex("4401")  # a request to the CPU's functions, the first of which reads an SZL
_MODE_LIST = bytes.fromhex("0424")
_NO_SUCH_LIST = 0xD401
_RUN, _STOP = 8, 4


class S7Server(Server):
    connection_limit = 16

    def __init__(self, endpoints: Sequence[Endpoint], _: Sequence[S7Device]) -> None:
        self._cpus = [
            (endpoint.device, Cpu(endpoint)) for endpoint in endpoints if isinstance(endpoint.device, S7Device)
        ]

    def connect(self) -> Connection:
        return S7Connection(self._cpus)


class S7Connection(Connection):
    def __init__(self, cpus: Sequence[tuple[S7Device, Cpu]]) -> None:
        super().__init__()
        self._cpus = cpus
        self._cpu: Cpu | None = None
        self._pdu_size = 0
        self._fragments = b""
        self._just_answered = False

    def data_received(self, data: bytes) -> None:
        self._just_answered = False  # Two jobs in one read were sent without waiting, however quick the first reply.
        super().data_received(data)

    def request_size(self, received: bytes) -> int | None:
        if len(received) < 4:
            return None
        size = int.from_bytes(received[2:4])
        if received[:2] != _TPKT or not _SHORTEST_FRAME <= size <= _LONGEST_FRAME:
            raise Garbled
        return size

    def answer(self, request: bytes) -> None:
        unit = request[4:]
        if self._cpu is None and unit[1] == _CONNECT:
            self._accept(unit)
        elif self._cpu is not None and unit[:2] == bytes((2, _DATA)) and len(self._fragments) < _LONGEST_FRAME:
            self._fragments += unit[3:]
            if unit[2] & _LAST_FRAGMENT and self._fragments:
                pdu, self._fragments = self._fragments, b""
                self._answer_pdu(self._cpu, pdu)
        elif unit[1] == _DISCONNECT:
            self.transport.close()
        else:
            raise Garbled

    def _accept(self, unit: bytes) -> None:
        """Confirm with the client's own options, or refuse a wrong rack, slot or TSAP."""
        if len(unit) < 7 or unit[0] != len(unit) - 1:
            raise Garbled
        options = _options(unit[7:])
        calling, called = options.get(_CALLING_TSAP, b""), options.get(_CALLED_TSAP, b"")
        self._cpu = next((cpu for device, cpu in self._cpus if _admits(device, calling, called)), None)
        if self._cpu is None:
            self.transport.write(_frame(bytes((6, _DISCONNECT)) + unit[4:6] + bytes((0, 0, _ADDRESS_UNKNOWN))))
            self.transport.close()
            return
        confirm = bytes((unit[0], _CONFIRM)) + unit[4:6] + b"\x00\x01\x00" + unit[7:]
        self.reply(_frame(confirm), self._cpu.endpoint.fault_effect(None))

    def _answer_pdu(self, cpu: Cpu, pdu: bytes) -> None:
        if len(pdu) < _HEADER.size:
            raise Garbled
        mark, kind, _, reference, parameter_size, data_size = _HEADER.unpack_from(pdu)
        if mark != _MARK or len(pdu) != _HEADER.size + parameter_size + data_size:
            raise Garbled
        parameters, data = pdu[_HEADER.size :][:parameter_size], pdu[_HEADER.size + parameter_size :]
        effect = cpu.endpoint.fault_effect(_ACCESS.get(parameters[:1]) if kind == _JOB else None)
        if effect.ignored:
            return
        if self.replying or self._just_answered:
            cpu.endpoint.violations += 1
            reply = _error(reference, _NO_RESOURCES)
        elif kind == _USER_DATA:
            reply = _answer_query(reference, parameters, data, cpu.endpoint.stopped)
        else:
            try:
                reply = self._run_job(cpu, kind, reference, parameters, data, effect)
            except Malformed:
                cpu.endpoint.violations += 1
                reply = _error(reference, _WRONG_FRAME)
        self._just_answered = True
        self.reply(self._frames(reply, effect), effect)

    def _run_job(
        self, cpu: Cpu, kind: int, reference: int, parameters: bytes, data: bytes, effect: FaultEffect
    ) -> bytes:
        function, settings = parameters[:1], cpu.endpoint.settings
        if kind == _JOB and function == _SETUP and len(parameters) == 8:
            self._pdu_size = min(int.from_bytes(parameters[6:]), settings.pdu)
            return _reply(reference, _SETUP + struct.pack(">xHHH", 1, 1, self._pdu_size), b"")
        if kind != _JOB or function not in _ACCESS or not settings.put_get:
            return _error(reference, _NOT_AVAILABLE)
        if effect.error:
            return _error(reference, effect.error_code(_NO_RESOURCES))
        items = parse_items(parameters)
        reply_size = _REPLY_HEADER_SIZE + 2 + (cpu.reply_size(items) if function == _READ else len(items))
        if max(_HEADER.size + len(parameters) + len(data), reply_size) > self._pdu_size:
            raise Malformed
        return _reply(reference, parameters[:2], cpu.read(items) if function == _READ else cpu.write(items, data))

    @staticmethod
    def _frames(pdu: bytes, effect: FaultEffect) -> bytes:
        """A fragmented reply is split at this layer too, and starts with an empty unit as from a WinAC."""
        if effect.fragment_pause is None:
            return _data_frame(pdu, _LAST_FRAGMENT)
        cut = effect.rng.randrange(1, len(pdu))
        return _data_frame(b"", 0) + _data_frame(pdu[:cut], 0) + _data_frame(pdu[cut:], _LAST_FRAGMENT)


def _admits(device: S7Device, calling: bytes, called: bytes) -> bool:
    """A TSAP that the project gives must match. Otherwise the rack and the slot do, for any kind of connection."""
    local, remote = (tsap.to_bytes(2) for tsap in device.tsaps)
    if device.local_tsap and calling != local:
        return False
    return called == remote if device.remote_tsap else called[1:] == remote[1:]


def _options(data: bytes) -> dict[int, bytes]:
    """Each is a code, a length and a value."""
    options = {}
    while len(data) >= 2:
        options[data[0]], data = data[2 : 2 + data[1]], data[2 + data[1] :]
    return options


def _answer_query(reference: int, parameters: bytes, data: bytes, stopped: bool) -> bytes:
    """Of all the system status lists, only the one with the operating mode exists."""
    if len(parameters) < 8:
        return _error(reference, _NOT_AVAILABLE)
    if parameters[5:7] == _READ_STATUS_LIST and data[4:6] == _MODE_LIST:
        record = bytes((0x51, 0x44, 0xFF, _STOP if stopped else _RUN)).ljust(20, b"\0")
        found = _MODE_LIST + struct.pack(">HHH", 0, len(record), 1) + record
        error, data = 0, struct.pack(">BBH", 0xFF, 9, len(found)) + found
    else:
        error, data = _NO_SUCH_LIST, b"\x0a\0\0\0"
    group = 0x80 | parameters[5] & 0x0F  # The high half marks a response.
    parameters = b"\x00\x01\x12\x08\x12" + struct.pack(">B2sxxH", group, parameters[6:8], error)
    return _HEADER.pack(_MARK, _USER_DATA, 0, reference, len(parameters), len(data)) + parameters + data


def _reply(reference: int, parameters: bytes, data: bytes) -> bytes:
    return _HEADER.pack(_MARK, _REPLY, 0, reference, len(parameters), len(data)) + b"\0\0" + parameters + data


def _error(reference: int, code: int) -> bytes:
    return _HEADER.pack(_MARK, _ACKNOWLEDGE, 0, reference, 0, 0) + code.to_bytes(2)


def _data_frame(part: bytes, last: int) -> bytes:
    return _frame(bytes((2, _DATA, last)) + part)


def _frame(unit: bytes) -> bytes:
    return _TPKT + (4 + len(unit)).to_bytes(2) + unit
