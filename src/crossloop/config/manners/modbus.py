"""How the simulator plays a Modbus device."""

from pydantic import StrictBool

from crossloop.config.schema import Table


class ModbusManners(Table):
    serial: str | None = None
    """Modbus RTU: the serial port on which to answer. Without it the simulator makes a pseudo-terminal."""
    gaps: StrictBool = False
    """Modbus: answer for the addresses that no tag uses, too."""
