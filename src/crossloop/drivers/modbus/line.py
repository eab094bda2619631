"""A serial port or a TCP connection, which several Modbus units may share.

Units take turns, first come first served. The line stays open while any unit on it answers, so a dead one does not cut
off the others. Modbus TCP units each have a line of their own unless told to share, and then never wait for each other.
"""

import errno
import termios
import threading
import time
from collections import deque
from collections.abc import Hashable
from weakref import WeakValueDictionary

from crossloop.config.devices import ModbusDevice
from crossloop.drivers.driver import LinkError
from crossloop.drivers.modbus.framing import Framing, RtuFraming, TcpFraming
from crossloop.drivers.wire import Wire, open_socket


class ModbusLine:
    """Entering it waits for a turn, which must be held while calling any of its methods."""

    def __init__(self, framing: Framing) -> None:
        self.framing = framing
        self.wire: Wire | None = None
        self.answering: set[object] = set()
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

    def open(self, device: ModbusDevice) -> Wire:
        if self.wire is None:
            self.wire = open_socket(device.host, device.port, device.timeout) if device.host else _open_serial(device)
            time.sleep(device.connect_pause)
        return self.wire

    def leave(self, unit: object) -> None:
        self.answering.discard(unit)
        if not self.answering:
            self.close()

    def close(self) -> None:
        if self.wire:
            self.wire.close()
        self.wire = None
        self.answering.clear()


_shared: WeakValueDictionary[Hashable, ModbusLine] = WeakValueDictionary()
_shared_guard = threading.Lock()


def line_to(device: ModbusDevice) -> ModbusLine:
    line = ModbusLine(RtuFraming() if device.rtu else TcpFraming())
    if not device.shares_line:
        return line
    with _shared_guard:
        return _shared.setdefault((device.line, device.rtu, device.baud, device.parity, device.stop_bits), line)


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
