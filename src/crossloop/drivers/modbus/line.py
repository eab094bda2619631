"""A serial port or a TCP connection, which several Modbus units may share.

Units take turns, first come first served. The line stays open while any unit on it answers, so a dead one does not cut
off the others. Modbus TCP units each have a line of their own unless told to share, and then never wait for each other.
"""

import errno
import math
import termios
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from weakref import WeakSet, WeakValueDictionary

from crossloop.config.devices import ModbusDevice
from crossloop.drivers.driver import Driver, LinkError
from crossloop.drivers.modbus.framing import Framing, RtuFraming, TcpFraming
from crossloop.drivers.reopening import ReopeningConnection
from crossloop.drivers.wire import Wire, open_socket


class ModbusLine:
    """Entering it waits for a turn, which must be held while calling any of its methods."""

    def __init__(self, framing: Framing, behind_port: WeakSet[object]) -> None:
        self.framing = framing
        self.connection = ReopeningConnection()
        self._answering: set[object] = set()
        self._behind_port = behind_port  # those too that reach the same gateway over connections of their own
        self._quiet_since = -math.inf
        self._guard = threading.Lock()
        self._queue: deque[threading.Event | None] = deque()  # its head has the turn

    def __enter__(self) -> None:
        with self._guard:
            called = threading.Event() if self._queue else None
            self._queue.append(called)
        if called:
            called.wait()

    def __exit__(self, *_: object) -> None:
        with self._guard:
            self._queue.popleft()
            if self._queue and self._queue[0]:
                self._queue[0].set()

    def ready(self, device: ModbusDevice, pause: float) -> None:
        """Wait until the line has been quiet for `pause` seconds, and see that the line is open."""
        if (rest := self._quiet_since + pause - time.monotonic()) > 0:
            time.sleep(rest)
        self.connection.ready(lambda: _open(device))

    def exchange(self, device: ModbusDevice, ask: Callable[[Wire], bytes], writer: Driver | None) -> bytes:
        """`writer` is None for a read."""
        try:
            if writer:
                return self.connection.write(lambda: _open(device), ask, writer)
            return self.connection.read(lambda: _open(device), ask)
        finally:
            self._quiet_since = time.monotonic()

    def note_answer(self, unit: object) -> None:
        if unit not in self._answering:
            self._answering.add(unit)
            self._behind_port.add(unit)

    def has_other_units(self, unit: object) -> bool:
        """Whether one that answers would have to wait for this one."""
        return len(self._behind_port) > (unit in self._behind_port)

    def leave(self, unit: object) -> None:
        self._answering.discard(unit)
        self._behind_port.discard(unit)
        if not self._answering:
            self.connection.close()


_shared: WeakValueDictionary[Hashable, ModbusLine] = WeakValueDictionary()
_units_behind: WeakValueDictionary[str, WeakSet[object]] = WeakValueDictionary()
_shared_guard = threading.Lock()


def line_to(device: ModbusDevice) -> ModbusLine:
    with _shared_guard:
        line = ModbusLine(
            RtuFraming() if device.rtu else TcpFraming(), _units_behind.setdefault(device.line, WeakSet())
        )
        if not device.shares_line:
            return line
        return _shared.setdefault((device.line, device.rtu, device.baud, device.parity, device.stop_bits), line)


def _open(device: ModbusDevice) -> Wire:
    wire = open_socket(device.host, device.port, device.timeout) if device.host else _open_serial(device)
    time.sleep(device.connect_pause)
    return wire


_SERIAL_ERRORS = {
    errno.ENOENT: "there is no such serial port; is the adapter plugged in?",
    errno.EACCES: "this user may not open the serial port; add it to the port's group, usually dialout",
    errno.EAGAIN: "another program has the serial port open",
    errno.EBUSY: "another program has the serial port open",
}


def _open_serial(device: ModbusDevice) -> Wire:
    from serial import Serial

    parity = device.parity[0].upper()
    try:
        return Wire(Serial(device.serial, device.baud, parity=parity, stopbits=device.stop_bits, exclusive=True))
    except (OSError, ValueError, termios.error) as error:
        unfit = "it is not a serial port, or does not take this `baud`, `parity` and `stop_bits`"
        raise LinkError(_SERIAL_ERRORS.get(getattr(error, "errno", 0), unfit)) from None
