"""A Siemens S7 CPU."""

from collections.abc import Hashable
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from crossloop.config.addresses import S7Address, parse_s7
from crossloop.config.manners.s7 import S7Manners
from crossloop.config.protocols.device import Device, Extent, Host, Port, host_and_port
from crossloop.config.schema import LOWER_CASE, Integer

_WIDTHS = {
    "X": ("one bit", ("bool",)),
    "B": ("one byte", ()),
    "W": ("two bytes", ("int16", "uint16")),
    "D": ("four bytes", ("int32", "uint32", "float32")),
}


class S7Device(Device):
    protocol_name: ClassVar[str] = "S7"
    driver = "crossloop.drivers.s7.driver:S7Driver"
    server = "crossloop.sim.servers.s7:S7Server"
    error_codes, mirror, endpoint_keys = (1, 0xFFFF), (1502, "DB1.DBD{byte}"), tuple(S7Manners.model_fields)

    protocol: Annotated[Literal["s7"], LOWER_CASE]
    host: Host
    port: Port = 102
    rack: Annotated[Integer, Field(ge=0, le=7)] = 0
    slot: Annotated[Integer, Field(ge=0, le=31)] = 2
    """2 on an S7-300; 1 on an S7-1200 or S7-1500."""
    connection: Annotated[Literal["op", "basic", "pg"], LOWER_CASE] = "op"
    """The kind of connection to use. A CPU may have a single `pg` one, which the programmer needs."""

    @property
    def endpoint(self) -> str:
        return f"{host_and_port(self.host, self.port)} rack {self.rack} slot {self.slot}"

    @property
    def node(self) -> Hashable:
        return self.rack, self.slot

    def locate(self, text: str, kind: str, size: int, written: bool) -> Extent:
        address = parse_s7(text)
        width, types = _WIDTHS[address.width]
        # STEP 7 has no letter for eight bytes: an LREAL goes by the address at which it starts.
        if kind not in types and not (kind == "float64" and address.width != "W" and address.bit == 0):
            letter = next((letter for letter, (_, fitting) in _WIDTHS.items() if kind in fitting), "D")
            fitting = S7Address(address.area, address.db, letter, address.byte)
            raise ValueError(f"{address} is {width}, which does not fit {kind}; change the type, or write {fitting}")
        if address.byte + size > 0x10000:
            raise ValueError(f"a {kind} at {address} runs past the last byte")
        if address.area == "PQ":
            raise ValueError(f"{address} cannot be read, so a start would move it blindly; go through a DB or Q")
        if written and address.area in ("I", "PI"):
            raise ValueError(f"{address} is an input of the PLC, but this tag is an output; outputs go to a DB, M or Q")
        return (address.area, address.db), 8 * address.byte + address.bit, 1 if kind == "bool" else 8 * size
