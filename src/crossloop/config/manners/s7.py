"""How the simulator plays an S7 CPU."""

from typing import Annotated

from pydantic import Field, StrictBool

from crossloop.config.manners.connection import ConnectionManners
from crossloop.config.schema import Integer


class S7Manners(ConnectionManners):
    pdu: Annotated[Integer, Field(ge=240, le=960)] = 240
    """S7: the largest PDU, in bytes."""
    put_get: StrictBool = True
    """S7: false accepts the connection and refuses every read and write, as a new S7-1200 does."""
