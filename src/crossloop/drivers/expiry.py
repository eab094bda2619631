"""Keeps the kernel from resending a write that has expired.

TCP cannot take back a segment, so the only way is to abort the connection. That is done as late as possible: when the
write has expired, the device has not acknowledged it, and the kernel is about to send it again. A device that is slow
to reply has acknowledged by then, and the kernel's own measure of the round trip allows for a slow network.
TCP_USER_TIMEOUT does not serve, because Linux looks at it only after it has sent a segment again.
"""

import math
import socket
import struct
import sys
import time
from contextlib import suppress
from contextvars import ContextVar

UNACKNOWLEDGED = (
    "a write was not acknowledged before it expired, so the connection was closed to keep it from arriving late;"
    " check the cable, or give `write_grace` if this network often loses packets or this device acknowledges late"
)

_MIN_RESEND_TIME = 0.2  # what Linux adds to the round trip, at the least
_MARGIN = 0.04  # for a busy host to wake the thread
_TCP_INFO = struct.Struct("=8xI56xI")  # tcpi_rto and tcpi_rtt of `struct tcp_info`, in microseconds

_expires = ContextVar("expires", default=math.inf)


class ExpiresIn:
    """What this thread sends inside the block is a write that expires in so many seconds."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

    def __enter__(self) -> None:
        self._token = _expires.set(time.monotonic() + self._seconds)

    def __exit__(self, *_: object) -> None:
        _expires.reset(self._token)


def give_up_time(connection: socket.socket) -> float:
    """When, on the monotonic clock, to give up the request that is about to be sent. Infinite if it is no write."""
    expires = _expires.get()
    if expires < math.inf and sys.platform == "linux":
        try:
            info = _TCP_INFO.unpack(connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size))
        except (OSError, struct.error):  # The request itself reports a connection that is gone.
            return math.inf
        timeout, round_trip = info[0] / 1e6, info[1] / 1e6
        # A tail loss probe (RFC 8985, 7.2) may come before the retransmission timeout.
        first_resend = max(round_trip + _MIN_RESEND_TIME, min(timeout, 2 * round_trip + _MIN_RESEND_TIME))
        return max(expires, time.monotonic() + first_resend - _MARGIN)
    return math.inf


def unacknowledged(descriptor: int) -> bool:
    """Whether the kernel still holds bytes that it would send again."""
    import fcntl  # Windows has neither.
    import termios

    with suppress(OSError, ValueError):
        return any(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))
    return False
