"""When a simulated Modbus or S7 device hangs up on its client."""

from crossloop.config.schema import Count, PositiveDuration, Table


class ConnectionManners(Table):
    close_after: Count | None = None
    """Modbus and S7: close each connection after this many replies to reads and writes."""
    close_when_idle: PositiveDuration | None = None
    """Modbus and S7: close a connection on which no request has come for this long."""
