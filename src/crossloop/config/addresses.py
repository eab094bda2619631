"""Tag addresses as engineers write them, parsed to small frozen objects.

Each parser raises ValueError with a message for the user. `str()` of an address gives its standard form.
"""

import base64
import re
import uuid
from dataclasses import dataclass
from typing import Final
from urllib.parse import unquote

CONSISTENT_BYTES = 64
"""What an S7-300 transfers between two steps of its program."""

_LONGEST = 4096  # OPC UA Part 3, 8.2.4 limits an identifier to this; the other protocols stay far below


@dataclass(frozen=True)
class ModbusAddress:
    area: str
    """`hr`, `ir`, `coil` or `di`."""
    index: int
    """Zero-based, as on the wire."""
    bit: int | None = None
    """One bit of a register; 0 is the least significant."""

    @property
    def in_registers(self) -> bool:
        return self.area in ("hr", "ir")

    def __str__(self) -> str:
        return f"{self.area}:{self.index}" + ("" if self.bit is None else f".{self.bit}")


@dataclass(frozen=True)
class S7Address:
    area: str
    """`DB`, `M`, `I`, `Q`, `PI` or `PQ`."""
    db: int
    """0 outside data blocks."""
    width: str
    """`X`, `B`, `W` or `D`."""
    byte: int
    bit: int = 0

    def __str__(self) -> str:
        offset = f"{self.byte}.{self.bit}" if self.width == "X" else str(self.byte)
        if self.area == "DB":
            return f"DB{self.db}.DB{self.width}{offset}"
        return f"{self.area}{self.width.strip('X')}{offset}"


@dataclass(frozen=True)
class NodeAddress:
    namespace: int | str
    """An index, or a URI to look up at each connect."""
    identifier: int | str | uuid.UUID | bytes

    def __str__(self) -> str:
        escaped = str(self.namespace).replace("%", "%25").replace(";", "%3B")
        namespace = f"nsu={escaped}" if isinstance(self.namespace, str) else f"ns={escaped}"
        if isinstance(self.identifier, bytes):
            return f"{namespace};b={base64.b64encode(self.identifier).decode()}"
        kind = {int: "i", str: "s", uuid.UUID: "g"}[type(self.identifier)]
        return f"{namespace};{kind}={self.identifier}"


S7_AREA_CODES: Final = {"PI": 0x80, "PQ": 0x80, "I": 0x81, "Q": 0x82, "M": 0x83, "DB": 0x84}
"""The areas as numbered on the wire. The periphery has one number: reading gives inputs and writing sets outputs."""


_MODBUS = re.compile(r"(?:(hr|ir|coil|di):(0x[0-9a-f]{1,8}|[0-9]{1,9})|([0134])([0-9]{4,5}))(?:\.([0-9]{1,3}))?")
_CLASSIC_AREAS = {"0": "coil", "1": "di", "3": "ir", "4": "hr"}


def parse_modbus(text: str) -> ModbusAddress:
    match = _MODBUS.fullmatch(_squeezed(text).lower())
    if match is None:
        raise ValueError(
            f"{_quoted(text)} is not a Modbus address; write hr:0, ir:0, coil:0, di:0 or the classic 40001"
        )
    area, number, classic_area, classic_number, bit = match.groups()
    index = int(number, 16 if "x" in number else 10) if area else int(classic_number) - 1
    address = ModbusAddress(area or _CLASSIC_AREAS[classic_area], index, int(bit) if bit else None)
    if index < 0:
        raise ValueError(f"classic addresses count from 1, so the first is {classic_area}0001, or {address.area}:0")
    if index > 0xFFFF:
        raise ValueError(f"{_quoted(text)} lies past the last Modbus address, {address.area}:65535")
    if address.bit is not None and (address.bit > 15 or not address.in_registers):
        raise ValueError(f"{_quoted(text)} names no bit; only registers have bits, numbered 0 to 15")
    return address


_S7 = re.compile(
    r"%?(?:DB([0-9]{1,9})\.DB([XBWD])|(P?[IEQA]|[MV])([XBWD]?))([0-9]{1,9})(?:\.([0-9]{1,3}))?(:P)?",
)
_S7_200_ANALOG = re.compile(r"%?(A[IEQA]W?[0-9]{1,9})")
_ENGLISH = str.maketrans("EA", "IQ")


def parse_s7(text: str) -> S7Address:
    """The V memory of a LOGO! or an S7-200 is DB1 on the wire."""
    if analog := _S7_200_ANALOG.fullmatch(_squeezed(text).upper()):
        move = f"MOVW VW100, {analog[1]}" if analog[1][1] in "QA" else f"MOVW {analog[1]}, VW100"
        raise ValueError(
            f"{_quoted(text)} is an analog channel of an S7-200 or a LOGO!, which crossloop reaches only through V "
            f"memory; copy it in the program ({move}), or map it on a LOGO!, and give that address, such as VW100"
        )
    match = _S7.fullmatch(_squeezed(text).upper())
    if match is None:
        raise ValueError(f"{_quoted(text)} is not an S7 address; write it like DB10.DBD4, DB10.DBX0.1, MW20 or PIW256")
    db, db_width, area, width, byte, bit, direct = match.groups()
    db = "1" if area == "V" else db
    area, width = "DB" if db else area.translate(_ENGLISH), db_width or width or "X"
    if direct and area not in ("I", "Q"):
        raise ValueError(f"{_quoted(text)}: only an input or an output can end in :P")
    if (width == "X") != (bit is not None) or int(bit or 0) > 7:
        raise ValueError(
            f"{_quoted(text)}: a bit is written byte.bit, with bits 0 to 7; B, W and D take the byte alone"
        )
    if int(byte) > 0xFFFF or (db and not 1 <= int(db) <= 0xFFFF):
        raise ValueError(f"{_quoted(text)}: data blocks are numbered 1 to 65535, and bytes 0 to 65535")
    return S7Address(f"P{area}" if direct else area, int(db or 0), width, int(byte), int(bit or 0))


def parse_tsap(text: str) -> int:
    """Two bytes in hexadecimal, as Siemens' tools show them: 10.00."""
    if not (match := re.fullmatch(r"([0-9a-f]{1,2})\.([0-9a-f]{2})", text.strip().lower())):
        raise ValueError(f'{_quoted(text)} is not a TSAP; write two bytes in hexadecimal, like "10.00"')
    return int(match[1] + match[2], 16)


def format_tsap(tsap: int) -> str:
    return tsap.to_bytes(2).hex(".").upper()


_NODE = re.compile(r"(?:ns\s*=\s*([0-9]{1,9})\s*;\s*|nsu\s*=([^;]+);\s*)?([isgb])\s*=(.+)", re.IGNORECASE | re.ASCII)


def parse_node(text: str) -> NodeAddress:
    """A node id in the notation of OPC UA Part 6, 5.3.1.10."""
    match = _NODE.fullmatch(text.strip()) if len(text) <= _LONGEST else None
    if match is None or not unquote(match[2] or "0").strip():
        raise ValueError(f"{_quoted(text)} is not a node id; write it like nsu=urn:plant;s=Tank.Level or ns=2;i=1001")
    index, uri, kind, identifier = match.groups()
    if int(index or 0) > 0xFFFF:
        raise ValueError(f"{_quoted(text)}: namespace indexes end at 65535")
    return NodeAddress(unquote(uri).strip() if uri else int(index or 0), _identifier(kind.lower(), identifier))


def _identifier(kind: str, text: str) -> int | str | uuid.UUID | bytes:
    if kind == "s":
        return text
    try:
        if kind == "g":
            return uuid.UUID(text.strip())
        if kind == "b":
            return base64.b64decode(text.strip(), validate=True)
        if 0 <= int(text) <= 0xFFFF_FFFF:
            return int(text)
    except ValueError:
        pass
    wanted = {"i": "a whole number below 2^32", "g": "a GUID", "b": "base64"}[kind]
    raise ValueError(f"{kind}= takes {wanted}, not {_quoted(text)}; a name takes s=")


def _squeezed(text: str) -> str:
    """Without spaces, except that two numbers stay apart: `MW2 0` is a slip, and not `MW20`."""
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", " ".join(text[:_LONGEST].split()))


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")
