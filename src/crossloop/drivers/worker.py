"""The thread that runs one device's driver, so that the scan never waits for a device longer than it chooses to.

The public methods run on the scan's thread, and the others on the worker's. They share the state machine under one
lock. Either may look at a flag without the lock, since the other wakes it after each change that it waits for.
"""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from crossloop.blocks.core.quality import BAD, UNCERTAIN
from crossloop.drivers.driver import Driver, LinkError, Problems, RawValues
from crossloop.drivers.link import Delivery, LinkHealth, Values
from crossloop.drivers.machine import (
    CONNECT,
    DISCONNECT,
    END,
    MIN_BACK_OFF,
    ONLINE,
    READ,
    READ_BACK,
    WAIT,
    WRITE,
    LinkMachine,
)

log = logging.getLogger(__package__)

_CLOSING_TIMEOUTS = 3  # the request under way, the last write, and the disconnection


class Worker:
    def __init__(
        self, name: str, driver: Driver, inputs: Sequence[str], outputs: Sequence[str], now: Callable[[], float]
    ) -> None:
        self._name, self._driver, self._now = name, driver, now
        self._machine = LinkMachine(inputs, outputs, driver.output_codecs, driver.device.timeout)
        self._lock, self._work, self._answer = threading.Lock(), _Event(), _Event()
        self._thread = threading.Thread(target=self._run, name=f"device {name}", daemon=True)
        self._thread.start()

    def request(self) -> None:
        with self._lock:
            if self._machine.request():
                self._work.set()

    def collect(self, deadline: float) -> Delivery | None:
        if self._machine.worth_waiting(self._now(), deadline):
            while self._machine.read_wanted and self._answer.wait(deadline - self._now()):
                pass
        with self._lock:
            return self._machine.collect()

    def send(self, values: Values, expires: float) -> None:
        with self._lock:
            if self._machine.send(values, expires):
                self._work.set()

    def health(self) -> LinkHealth:
        with self._lock:
            return self._machine.health.report(self._driver.discarded)

    def close(self, last_values: Values | None = None) -> bool:
        timeout = _CLOSING_TIMEOUTS * self._driver.device.timeout + 1
        with self._lock:
            online = self._machine.state is ONLINE
            self._machine.close(last_values, self._now() + timeout)
            self._work.set()
        # An attempt to connect cannot be cut short, but it writes nothing and its thread ends by itself.
        self._thread.join(timeout if online else MIN_BACK_OFF)
        return self._machine.closed_cleanly

    def _run(self) -> None:
        step, messages = None, self._machine.health.messages
        while step is not END:
            try:
                with self._lock:
                    step = self._machine.next_step(self._now())
                if step is WAIT:
                    self._work.wait(self._machine.wake_at - self._now())
                elif step is WRITE:
                    self._write()
                elif step is READ or step is READ_BACK:
                    self._read(step is READ_BACK)
                elif step is CONNECT:
                    self._driver.connect()
                elif step is DISCONNECT:
                    with suppress(Exception):  # A failure here would only lead to the same step again.
                        self._driver.disconnect()
            except LinkError as error:
                self._lose(str(error))
            except Exception as error:  # the scan must hear of it, and would not if this thread just died
                log.debug("unexpected failure in a driver", exc_info=True)
                self._lose(f"unexpected {type(error).__name__}: {error}")
            while messages:
                level, message = messages.popleft()
                log.log(level, "device %s (%s) %s", self._name, self._driver.device.endpoint, message)

    def _read(self, read_back: bool) -> None:
        with self._driver.turn():
            outputs = self._driver.read_outputs() if read_back else None
            asked = self._now()
            reading = self._driver.read_inputs()
        delivery, problems = self._deliverable(asked, reading)
        with self._lock:
            self._machine.note_read(self._now(), delivery, problems, outputs)
            self._answer.set()

    def _deliverable(self, asked: float, reading: RawValues) -> tuple[Delivery, Problems]:
        codecs = self._driver.input_codecs
        values, qualities = [], []
        problems: Problems = {}
        for position, number in enumerate(reading.numbers):
            value, quality = codecs[position].value(number)
            if quality == BAD:
                problems[position] = reading.problems.get(position) or codecs[position].explain(number)
            elif position in reading.problems:
                quality = UNCERTAIN
            values.append(value)
            qualities.append(quality)
        return Delivery(asked, np.array(values, float), np.array(qualities, float)), problems

    def _write(self) -> None:
        with self._driver.turn():  # first the turn, then the values: newer ones may come while the line is busy
            with self._lock:
                numbers = self._machine.begin_write(self._now())
            if numbers:
                refusals = self._driver.write(numbers)
                with self._lock:
                    self._machine.note_write(self._now(), refusals)

    def _lose(self, reason: str) -> None:
        with self._lock:
            self._machine.note_loss(self._now(), reason, self._driver.min_pause)
            self._answer.set()


class _Event:
    """An event that wakes one thread and resets itself. Whoever sets it must hold one common lock.

    A bare lock does this in a fifth of the time that `threading.Condition` takes, and each cycle sets three events.
    """

    def __init__(self) -> None:
        self._clear = threading.Lock()
        self._clear.acquire()

    def set(self) -> None:
        if self._clear.locked():
            self._clear.release()

    def wait(self, seconds: float) -> bool:
        """Whether it was set, which may have been for something that has been dealt with since."""
        return seconds > 0 and self._clear.acquire(True, min(seconds, threading.TIMEOUT_MAX))
