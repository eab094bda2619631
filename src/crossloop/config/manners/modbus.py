"""How the simulator plays a Modbus device."""

from typing import Annotated, Literal

from pydantic import StrictBool

from crossloop.config.manners.connection import ConnectionManners
from crossloop.config.schema import LOWER_CASE, Duration


class ModbusManners(ConnectionManners):
    serial: str | None = None
    """Modbus RTU: the serial port on which to answer. Without it the simulator makes a pseudo-terminal."""
    gaps: StrictBool = False
    """Modbus: answer for the addresses that no tag uses, too."""
    lacks: tuple[Literal[1, 2, 3, 4, 5, 6, 15, 16, 22, 23], ...] = ()
    """Modbus: the functions that the device does not have."""
    refuses_with: Annotated[Literal[1, 2, 3, "silence"], LOWER_CASE] = 1
    """Modbus: the exception with which it answers a function that it lacks, or `silence`."""
    echoes_applied: StrictBool = False
    """Modbus: the reply to function 6 holds the value that the register has taken, and not the one that was sent."""
    deaf_for: Duration = 0.0
    """Modbus: it does not hear a request that comes this soon after its last reply."""
