"""The three S7 jobs that crossloop sends, and their replies: setup, read and write. No I/O.

python-snap7 writes several items one request at a time, and loses a whole read to one bad item, so the jobs are built
here. Nothing else is ever sent, since a mere query for CPU information is reported to have faulted some CPUs.
"""

import struct
from collections.abc import Sequence

from crossloop.config.addresses import S7_AREA_CODES
from crossloop.config.devices import S7Device
from crossloop.drivers.driver import LinkError, PassingFault
from crossloop.drivers.memory import Request, Span, SpanRefusal
from crossloop.drivers.reopening import OutOfStep

_JOB = struct.Struct(">BBHHHH")  # 0x32, kind, 0, reference, length of the parameters, length of the data
_REPLY = struct.Struct(">BBHHHHH")  # the same, and an error code
_ADDRESS = struct.Struct(">3sBHHI")  # syntax, bit or byte, count, DB, and the area above 24 bits of address in bits
_DATA = struct.Struct(">BBH")  # result, kind, length
_SETUP = struct.Struct(">BxHHH")  # function, jobs at a time in each direction, PDU size

_MAGIC, _KIND_JOB, _KINDS_OF_REPLY = 0x32, 1, (2, 3)
_READ, _WRITE, _SET_UP = 0x04, 0x05, 0xF0
_OK, _OUT_OF_RANGE, _NO_OBJECT = 0xFF, 0x05, 0x0A
_LENGTH_IN_BITS = (3, 4, 5)  # kinds of data; the others give their length in bytes

# What a job and its items take of a PDU, for planning.
JOB_OVERHEAD = _JOB.size + 2
REPLY_OVERHEAD = _REPLY.size + 2
ADDRESS_SIZE = _ADDRESS.size
DATA_OVERHEAD = _DATA.size
SMALLEST_PDU = JOB_OVERHEAD + ADDRESS_SIZE + DATA_OVERHEAD + 8  # enough to write one float64

_OPTIMISED = 'on an S7-1200 or S7-1500, switch off "Optimized block access" in its properties and download it again'
_PUT_GET = 'on an S7-1200 or S7-1500, tick "Permit access with PUT/GET communication" under Protection & Security'
_JOB_ERRORS = {
    0x8104: f"the CPU does not permit this access; {_PUT_GET}",
    0x8500: "the CPU finds the request too long",
}
_ITEM_ERRORS = {
    0x01: "the CPU reports a hardware fault at this address",
    0x03: f"the CPU denies access; check its protection level, and {_PUT_GET}",
    0x06: "the CPU does not support this type of data here",
    0x07: "the CPU finds the type of data inconsistent",
}


def setup_job(reference: int, pdu_size: int) -> bytes:
    return _job(reference, _SETUP.pack(_SET_UP, 1, 1, pdu_size))


def read_job(reference: int, request: Request) -> bytes:
    return _job(reference, bytes((_READ, len(request))) + b"".join([_address(span, None) for span in request]))


def write_job(reference: int, request: Request, contents: Sequence[bytes]) -> bytes:
    parameters, data = bytes((_WRITE, len(request))), b""
    for span, content in zip(request, contents, strict=True):
        bit = span.cells[0].bit
        parameters += _address(span, bit)
        head = _DATA.pack(0, 4, 8 * len(content)) if bit is None else _DATA.pack(0, 3, 1)
        data += bytes(len(data) % 2) + head + content  # each item starts on an even byte
    return _job(reference, parameters, data)


def parse_setup(reply: bytes, reference: int) -> int:
    """The PDU size that the CPU grants."""
    refusal, parameters, _ = _open(reply, reference)
    if refusal:
        raise LinkError(refusal.reason)
    if len(parameters) != _SETUP.size or parameters[0] != _SET_UP:
        raise _misfit()
    pdu_size: int = _SETUP.unpack(parameters)[3]
    if pdu_size < SMALLEST_PDU:
        raise LinkError(f"the CPU offers a PDU of only {pdu_size} bytes")
    return pdu_size


def parse_read(reply: bytes, reference: int, request: Request) -> Sequence[bytes | SpanRefusal]:
    refusal, parameters, data = _open(reply, reference)
    if refusal:
        return [refusal] * len(request)
    if parameters != bytes((_READ, len(request))):
        raise _misfit()
    results: list[bytes | SpanRefusal] = []
    offset = 0
    for span in request:
        offset += offset % 2 + _DATA.size
        if offset > len(data):
            raise _misfit()
        code, kind, length = _DATA.unpack_from(data, offset - _DATA.size)
        if code != _OK:  # no data follows, whatever the length says
            results.append(_refusal(code, span))
            continue
        if length != span.size * (8 if kind in _LENGTH_IN_BITS else 1) or offset + span.size > len(data):
            raise _misfit()
        results.append(data[offset : offset + span.size])
        offset += span.size
    return results


def parse_write(reply: bytes, reference: int, request: Request) -> Sequence[SpanRefusal | None]:
    refusal, parameters, codes = _open(reply, reference)
    if refusal:
        return [refusal] * len(request)
    if parameters != bytes((_WRITE, len(request))) or len(codes) < len(request):
        raise _misfit()
    return [None if code == _OK else _refusal(code, span) for code, span in zip(codes, request, strict=False)]


def _job(reference: int, parameters: bytes, data: bytes = b"") -> bytes:
    return _JOB.pack(_MAGIC, _KIND_JOB, 0, reference, len(parameters), len(data)) + parameters + data


def _address(span: Span, bit: int | None) -> bytes:
    area, db = span.area
    place = S7_AREA_CODES[area] << 24 | 8 * span.start + (bit or 0)
    return _ADDRESS.pack(b"\x12\x0a\x10", 2 if bit is None else 1, span.size, db, place)


def _open(reply: bytes, reference: int) -> tuple[SpanRefusal | None, bytes, bytes]:
    """Why the whole job was refused, if it was; the parameters; the data."""
    if len(reply) < _REPLY.size:
        raise _misfit()
    magic, kind, _, answers, parameter_size, data_size, error = _REPLY.unpack_from(reply)
    middle = _REPLY.size + parameter_size
    if magic != _MAGIC or kind not in _KINDS_OF_REPLY or len(reply) != middle + data_size:
        raise _misfit()
    if answers != reference:
        raise OutOfStep("the CPU answered another request than the one that was sent")
    if error in S7Device.passing_errors:
        raise PassingFault(f"the CPU has no resources left for this connection (error 0x{error:04X})")
    if error:
        return SpanRefusal(f"{_JOB_ERRORS.get(error, 'the CPU refuses the request')} (error 0x{error:04X})"), b"", b""
    return None, reply[_REPLY.size : middle], reply[middle:]


def _refusal(code: int, span: Span) -> SpanRefusal:
    area, db = span.area
    if area == "DB" and code == _NO_OBJECT:
        return SpanRefusal(f"DB{db} does not exist in the CPU; download it, or {_OPTIMISED}")
    if area == "DB" and code == _OUT_OF_RANGE:
        return SpanRefusal(f"DB{db} is shorter than {span.start + span.size} bytes; lengthen it, or {_OPTIMISED}", True)
    if code in (_NO_OBJECT, _OUT_OF_RANGE):
        return SpanRefusal("the CPU has no such address; check its hardware configuration", code == _OUT_OF_RANGE)
    return SpanRefusal(f"{_ITEM_ERRORS.get(code, 'the CPU refuses this address')} (code 0x{code:02X})")


def _misfit() -> LinkError:
    return OutOfStep("the CPU's reply does not fit the request")
