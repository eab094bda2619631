"""A Modbus device, over TCP or on a serial line."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from crossloop.config.addresses import ModbusAddress, parse_modbus
from crossloop.config.manners.modbus import ModbusManners
from crossloop.config.protocols.device import Device, Extent, Host, Port, WordOrder, beside_project, host_and_port
from crossloop.config.schema import LOWER_CASE, Duration, Integer


def _serial_port(port: str, info: ValidationInfo) -> str:
    if not port.strip() or "\0" in port or re.fullmatch(r"(?i)com\d+:?", port.strip()):
        raise ValueError(f"should be the path of a serial port, such as /dev/ttyUSB0, not {port!r}")
    return str(beside_project(Path(port.strip()), info))


def _parity_in_full(parity: object) -> object:
    return {"n": "none", "e": "even", "o": "odd"}.get(parity, parity) if isinstance(parity, str) else parity


class ModbusDevice(Device):
    driver = "crossloop.drivers.modbus.driver:ModbusDriver"
    server = "crossloop.sim.servers.modbus:ModbusServer"
    passing_errors = (5, 6, 10, 11)  # busy, or a gateway that cannot reach the unit
    error_codes, mirror, endpoint_keys = (1, 0xFF), (5502, "hr:{word}"), tuple(ModbusManners.model_fields)

    protocol: Annotated[Literal["modbus"], LOWER_CASE]
    host: Host | None = None
    port: Port = 502
    framing: Annotated[Literal["tcp", "rtu"], LOWER_CASE] = "tcp"
    """`rtu` sends RTU frames to `host`, for a serial server that passes bytes through unchanged."""
    share_connection: bool = False
    """Use one connection for the units at this host and port, for a gateway that has few. RTU units always do."""
    serial: Annotated[str, AfterValidator(_serial_port)] | None = None
    """The serial port of a Modbus RTU line, in place of `host`."""
    baud: Annotated[Integer, Field(ge=50, le=4_000_000)] = 19200
    parity: Annotated[Literal["none", "even", "odd"], BeforeValidator(_parity_in_full), LOWER_CASE] = "none"
    stop_bits: Literal[1, 2] = 1
    echo: bool = False
    """The RS-485 adapter hears its own request, and hands it back before the reply."""
    unit: Annotated[Integer, Field(ge=0, le=255)] = 1
    order: WordOrder = "ABCD"
    """The order of a value's bytes on the wire, where A is the most significant."""
    max_gap: Annotated[Integer, Field(ge=0, le=123)] = 0
    """How many unused registers or bits a read may cross to save a request. Some devices refuse to be asked for any."""
    max_registers: Annotated[Integer, Field(ge=4, le=125)] = 125
    """The most registers in one request."""
    write_function: Literal[6, 16] | None = None
    """6 writes each register by itself, and coils with 5. 16 writes coils with 15. By default the driver finds out."""
    read_modify_write: bool = False
    """Write a part of a register by reading it and writing it whole, for a device that lacks function 22."""
    request_pause: Annotated[Duration, Field(le=10)] = 0.0
    """The least time from a reply to the next request."""
    register_bits: Literal[16, 32] = 16
    """32 gives a value of 32 bits one register, as in Enron Modbus. Smaller types stay in registers of 16 bits."""

    @property
    def rtu(self) -> bool:
        return self.serial is not None or self.framing == "rtu"

    @property
    def shares_line(self) -> bool:
        return self.rtu or self.share_connection

    @property
    def line(self) -> str:
        """The serial port, or the host and port, behind which there may be several units."""
        return self.serial or host_and_port(self.host or "", self.port)

    @property
    def line_settings(self) -> str:
        """Where the speed and the parity of an RTU line are set, for a person."""
        return "`baud`, `parity` and `stop_bits`" if self.serial else "the serial server's settings"

    @property
    def endpoint(self) -> str:
        return f"{self.line} unit {self.unit}"

    @property
    def protocol_name(self) -> str:
        return "Modbus RTU over TCP" if self.rtu else "Modbus TCP"

    @property
    def node(self) -> Hashable:
        return self.unit

    @property
    def word_order(self) -> str:
        return self.order

    def width(self, address: ModbusAddress, size: int) -> int:
        """The bytes that one address stands for, where a value of `size` bytes lies. A coil counts as one byte."""
        return 1 if not address.in_registers else 4 if self.register_bits == 32 and size >= 4 else 2

    def locate(self, text: str, kind: str, size: int, written: bool) -> Extent:
        address = parse_modbus(text)
        if size == 1 and kind != "bool" and address.in_registers:
            if address.bit not in (0, 8):
                register = ModbusAddress(address.area, address.index)
                raise ValueError(
                    f"{kind} is half a register; write {register}.0 for the low byte, or {register}.8 for the high byte"
                )
        elif address.bit is not None or not address.in_registers:
            if kind != "bool":
                raise ValueError(f"{address} is one bit, so its type is bool, not {kind}")
        elif kind == "bool":
            raise ValueError(f"{address} is a whole register; a bool is a coil, a di, or one bit as in {address}.0")
        count = max(size // self.width(address, size), 1)
        if address.index + count > 0x10000:
            raise ValueError(f"a {kind} at {address} runs past the last register")
        if written and address.area in ("ir", "di"):
            raise ValueError(f"{address} is read-only, but this tag is an output; outputs go to hr or coil")
        bits = 16 * count if address.bit is None else 1 if kind == "bool" else 8
        return address.area, 16 * address.index + (address.bit or 0), bits

    @model_validator(mode="after")
    def _one_way_to_reach_it(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise ValueError("give either `host`, for Modbus TCP, or `serial`, for Modbus RTU")
        if self.rtu and self.unit == 0:
            raise ValueError("on Modbus RTU, unit 0 is the broadcast to every device; give this one's own `unit`")
        for key in ("baud", "parity", "stop_bits") if self.host else ():
            if getattr(self, key) != ModbusDevice.model_fields[key].default:
                raise ValueError(f"`{key}` applies to `serial` only; behind a gateway, it is set on the gateway")
        if self.echo and not self.rtu:
            raise ValueError("`echo` applies to Modbus RTU only")
        return self
