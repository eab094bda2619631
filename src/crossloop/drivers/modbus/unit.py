"""The requests to one Modbus unit: each reply is checked whole, and each failure is named and counted."""

import time
from collections import Counter

from crossloop.config.devices import ModbusDevice
from crossloop.drivers.driver import Driver, LinkError, PassingFault
from crossloop.drivers.memory import SpanRefusal
from crossloop.drivers.modbus.framing import EXCEPTION_FLAG, explain_width
from crossloop.drivers.modbus.line import line_to
from crossloop.drivers.modbus.pause import Pause
from crossloop.drivers.wire import Wire, no_reply

READS = {"coil": 1, "di": 2, "hr": 3, "ir": 4}
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS = 1, 2
_EXCEPTIONS = {
    ILLEGAL_FUNCTION: "it does not offer this function; check the area (hr, ir, coil or di)",
    ILLEGAL_ADDRESS: "no such address, or it is read-only; hr:0 is the register that manuals call 40001",
    3: "it does not accept the value, or so many registers at once (see `max_registers`)",
    4: "it reports a failure of its own",
}
_GATEWAY_EXCEPTIONS = {10: "has no path to", 11: "gets no answer from"}
_OTHER_WRITE_FUNCTION = {5: 16, 6: 16, 15: 6, 16: 6}
_MASK_WRITE = 22

_FAILURES_BEFORE_A_REST = 3
_DEAD_UNIT_SHARE = 0.1
"""The most of a shared line's time that is spent on waiting for one dead unit."""


class Unit:
    """Entering it waits for a turn on the line and for the unit's pause, before the values to write are chosen."""

    def __init__(self, device: ModbusDevice, driver: Driver) -> None:
        self.line = line_to(device)
        self.line.connection.users.add(driver)
        self.answered: set[int] = set()
        """The functions to which the unit itself has ever replied."""
        self.failures: Counter[int] = Counter()
        """For each function, how many requests in a row have failed."""
        self.overdue: set[tuple[int, int]] = set()
        """The function and the size of each RTU reply that may yet arrive."""
        self._device, self._driver = device, driver
        self._pause = Pause(device.request_pause)

    def __enter__(self) -> None:
        self.line.__enter__()
        try:
            self.ready()
        except BaseException:
            self.line.__exit__()
            raise

    def __exit__(self, *_: object) -> None:
        self.line.__exit__()

    def ready(self) -> None:
        self.line.ready(self._device, self._pause.seconds)

    def exchange(self, message: bytes, opening: bytes, size: int) -> bytes | SpanRefusal:
        """The reply, which has `size` bytes and begins with `opening`; or the reason why the unit refuses."""
        function = message[0]
        self.ready()
        start = time.monotonic()
        try:
            result = self._judge(message, self._reply(message, size, start), opening, size)
        except LinkError:
            self._note_failure(function, time.monotonic() - start)
            raise
        self.failures[function], self._driver.min_pause = 0, 0.0
        self.line.note_answer(self)
        return result

    def _reply(self, message: bytes, size: int, start: float) -> bytes:
        def ask(wire: Wire) -> bytes:
            return self.line.framing.exchange(wire, self._device, message, size)

        try:
            reply = self.line.exchange(self._device, ask, None if message[0] in READS.values() else self._driver)
        except TimeoutError as silence:
            if self._device.rtu:
                self.overdue.add((message[0], size))
            raise LinkError(self._explain_silence(message[0], str(silence), start)) from None
        finally:
            self._driver.discarded += self.line.framing.take_discarded()
        self._pause.note_reply(start, time.monotonic())
        return reply

    def _judge(self, message: bytes, reply: bytes, opening: bytes, size: int) -> bytes | SpanRefusal:
        code = reply[1] if len(reply) == 2 and reply[0] == message[0] | EXCEPTION_FLAG else None
        if code in _GATEWAY_EXCEPTIONS:
            failure = f"the gateway {_GATEWAY_EXCEPTIONS[code]} unit {self._device.unit} (exception {code})"
            raise PassingFault(failure + self._function_hint(message[0]))
        self.answered.add(message[0])
        if code in self._device.passing_errors:
            raise PassingFault(f"the device is busy (exception {code}); a longer `request_pause` or period may help")
        if code is not None:
            reason = f"the device refuses with exception {code}: {_EXCEPTIONS.get(code, 'see its manual')}"
            return SpanRefusal(reason, of_address=code == ILLEGAL_ADDRESS, code=code)
        if len(reply) == size and reply.startswith(opening):
            return reply
        if width := explain_width(self._device, message[0], size, reply):
            return SpanRefusal(width)
        raise PassingFault(f"the reply ({reply[:8].hex(' ')}) does not fit the request ({message[:5].hex(' ')})")

    def _note_failure(self, function: int, seconds: float) -> None:
        self.failures[function] += 1
        if self.failures[function] >= _FAILURES_BEFORE_A_REST and self.line.has_other_units(self):
            self._driver.min_pause = seconds / _DEAD_UNIT_SHARE
        elif self.overdue and self.failures[function] > 1:
            self._driver.min_pause = self._device.timeout  # so as not to talk over its late replies
        else:
            self._driver.min_pause = 0.0

    def _explain_silence(self, function: int, heard: str, start: float) -> str:
        """`heard` tells what came in place of the reply, if anything did."""
        device = self._device
        text = no_reply(device.timeout)
        if function not in READS.values():
            text = f"a write with function {function} got {text}"
        if heard:
            return text + heard
        if not self.answered:
            return f"{text}; check `unit`" + (f", {device.line_settings}, and the wiring" if device.rtu else "")
        text += self._function_hint(function)
        if self._pause.note_silence(start):
            pause = "raise `request_pause`" if device.request_pause else 'try request_pause = "20ms"'
            text += f"; it had answered just before, so if it needs time between requests, {pause}"
        return text

    def _function_hint(self, function: int) -> str:
        if function in self.answered or not self.answered or function in READS.values():
            return ""
        key = (
            "read_modify_write = true"
            if function == _MASK_WRITE
            else f"write_function = {_OTHER_WRITE_FUNCTION[function]}"
        )
        return f"; it has never answered function {function}, so try {key}"
