"""Bytes to and from a socket or a serial port, against a deadline on the monotonic clock."""

import errno
import math
import os
import select
import socket
import struct
import time
from contextlib import suppress
from typing import Protocol

from crossloop.config.duration import format_duration
from crossloop.drivers.driver import LinkError
from crossloop.drivers.expiry import UNACKNOWLEDGED, give_up_time, unacknowledged

_CHUNK = 4096  # longer than any Modbus or S7 frame


class _Stream(Protocol):
    def fileno(self) -> int: ...

    def close(self) -> None: ...


class ConnectionClosed(LinkError):
    def __init__(self) -> None:
        super().__init__("the device closed the connection")


class Wire:
    """Its methods raise LinkError if the far end is gone, and TimeoutError at a deadline."""

    def __init__(self, port: _Stream) -> None:
        self.port = port
        self.received = bytearray()
        """What has arrived and has not been taken."""
        self._descriptor = port.fileno()
        os.set_blocking(self._descriptor, False)
        self._poll = select.poll()
        self._poll.register(self._descriptor, select.POLLIN)
        self._give_up_at = math.inf

    def send(self, frame: bytes) -> None:
        if isinstance(self.port, socket.socket):
            self._give_up_at = give_up_time(self.port)
        try:
            sent = os.write(self._descriptor, frame)
        except OSError as error:
            raise _failure(error) from None
        if sent < len(frame):
            raise LinkError("the device has stopped taking requests")

    def receive_more(self, deadline: float) -> None:
        # What has already arrived counts even after the deadline: then this host was slow, and not the device.
        while not self._readable(min(self._give_up_at, deadline)):
            if self._give_up_at == math.inf:
                raise TimeoutError
            self._give_up_at = math.inf
            if unacknowledged(self._descriptor):
                self.close()
                raise LinkError(UNACKNOWLEDGED)
        try:
            chunk = os.read(self._descriptor, _CHUNK)
        except OSError as error:
            raise _failure(error) from None
        if not chunk:
            raise ConnectionClosed
        self.received += chunk

    def fill(self, count: int, deadline: float) -> bytearray:
        """All that has arrived, once it is at least `count` bytes."""
        while len(self.received) < count:
            self.receive_more(deadline)
        return self.received

    def take(self, count: int, deadline: float) -> bytes:
        data = bytes(self.fill(count, deadline)[:count])
        del self.received[:count]
        return data

    def flush(self) -> bool:
        """Throw away what has arrived unasked, and say whether there was any."""
        self._give_up_at = math.inf
        with suppress(TimeoutError):
            self.receive_more(0)
        stray = bool(self.received)
        self.received.clear()
        return stray

    def hung_up(self) -> bool:
        """Whether the far end is known to be gone. What has arrived unasked is kept."""
        self._give_up_at = math.inf
        try:
            while self._poll.poll(0) and len(self.received) < _CHUNK:
                self.receive_more(0)
        except LinkError:
            return True
        return False

    def close(self) -> None:
        with suppress(OSError):
            self.port.close()

    def _readable(self, deadline: float) -> bool:
        return bool(self._poll.poll(max(deadline - time.monotonic(), 0) * 1000))


def open_socket(host: str, port: int, timeout: float) -> Wire:
    try:
        connection = socket.create_connection((host, port), timeout)
    except TimeoutError:
        raise LinkError(no_connection(timeout)) from None
    except OSError as error:
        raise LinkError(explain_os_error(error)) from None
    never_send_late(connection, timeout)
    return Wire(connection)


def never_send_late(connection: socket.socket, timeout: float) -> None:
    """Make `close` discard what is unsent. Left alone, the kernel would go on resending it for minutes."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(timeout * 1000))


def no_connection(timeout: float) -> str:
    return f"no connection within {format_duration(timeout)}; check `host`, the cable and any firewall"


def no_reply(timeout: float) -> str:
    return f"no reply within {format_duration(timeout)}"


def _failure(error: OSError) -> LinkError:
    return ConnectionClosed() if isinstance(error, ConnectionError) else LinkError(explain_os_error(error))


def explain_os_error(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return "the host name cannot be resolved"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused: nothing listens at that port; check the port, and that the server is running"
    if isinstance(error, ConnectionError):
        return "the device closed the connection"
    if error.errno in (errno.EHOSTUNREACH, errno.ENETUNREACH):
        return "the host cannot be reached; check its address and the cable"
    return os.strerror(error.errno).lower() if error.errno else str(error)
