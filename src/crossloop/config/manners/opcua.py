"""How the simulator plays an OPC UA server."""

from typing import Self

from pydantic import StrictBool, model_validator

from crossloop.config.protocols.device import ProjectPath
from crossloop.config.schema import Count, Duration, PositiveDuration, Table


class OpcuaManners(Table):
    refuse_timestamps: StrictBool = False
    """OPC UA: refuse a write that carries a timestamp, as Siemens servers do."""
    max_nodes_per_read: Count | None = None
    """OPC UA: the most nodes in one read."""
    max_nodes_per_write: Count | None = None
    """OPC UA: the most nodes in one write."""
    move_namespaces: StrictBool = False
    """OPC UA: give the namespaces other indexes at each restart."""
    failure_status: str = "BadSensorFailure"
    """OPC UA: the status of a tag whose sensor is broken. Unless it is Bad, it comes with the last sound value."""
    index_ranges: StrictBool = True
    """OPC UA: false ignores the index in a request, and reads or writes the whole array."""
    channel_delay: Duration = 0.0
    """OPC UA: how long it takes to open or renew a secure channel. Other requests on that connection wait."""
    channel_lifetime: PositiveDuration | None = None
    """OPC UA: the longest lifetime that it grants to a secure channel."""
    encrypt_password: StrictBool = False
    """OPC UA: take a password only encrypted, even without security."""
    certificate: ProjectPath | None = None
    """OPC UA with security: the server's certificate. Without it the simulator makes one each time it starts."""
    private_key: ProjectPath | None = None

    @model_validator(mode="after")
    def _whole_key_pair(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("give both `certificate` and `private_key`, or neither")
        return self
