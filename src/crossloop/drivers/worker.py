"""The thread that runs one device's driver, so that the scan never waits for a device longer than it chooses to.

The public methods run on the scan's thread, and the others on the worker's. They share the state machine under one
lock. Either may look at a flag without the lock, since the other wakes it after each change that it waits for.
"""

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import cast

import numpy as np

from crossloop.blocks.core.quality import BAD, UNCERTAIN
from crossloop.drivers.driver import Driver, LinkError, PassingFault, Problems, RawValues
from crossloop.drivers.expiry import ExpiresIn
from crossloop.drivers.link import Delivery, LinkHealth, Values
from crossloop.drivers.machine import (
    CHECK,
    CONNECT,
    DISCONNECT,
    END,
    ONLINE,
    READ,
    READ_BACK,
    WAIT,
    WRITE,
    LinkMachine,
    Step,
)
from crossloop.drivers.pacing import MIN_BACK_OFF

log = logging.getLogger(__package__)

_CLOSING_TIMEOUTS = 3  # the request under way, the last write, and the disconnection


class Worker:
    def __init__(self, name: str, driver: Driver, machine: LinkMachine, now: Callable[[], float]) -> None:
        self._name, self._driver, self._machine, self._now = name, driver, machine, now
        self._lock, self._work, self._answer = threading.Lock(), _Event(), _Event()
        self._thread = threading.Thread(target=self._run, name=f"device {name}", daemon=True)
        self._thread.start()
        self.thread_id = cast(int, self._thread.native_id)
        """As the operating system knows it."""

    def request(self) -> None:
        with self._lock:
            if self._machine.request(self._now()):
                self._work.set()

    def collect(self, deadline: float) -> Delivery | None:
        if self._machine.worth_waiting(self._now(), deadline):
            while self._machine.read_wanted and self._answer.wait(deadline - self._now()):
                pass
        with self._lock:
            return self._machine.collect()

    def send(self, values: Values, expires: float, insist: Iterable[int] = ()) -> None:
        with self._lock:
            if self._machine.send(values, expires, insist):
                self._work.set()

    def is_reading(self) -> bool:
        with self._lock:
            return self._machine.is_reading

    def being_written(self) -> list[int]:
        with self._lock:
            return self._machine.outputs.being_written()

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
                self._perform(step)
            except PassingFault as fault:
                with self._lock:
                    self._machine.note_passing_fault(self._now(), str(fault), self._driver.min_pause)
                    self._answer.set()
            except LinkError as error:
                self._lose(str(error))
            except Exception as error:  # the scan must hear of it, and would not if this thread just died
                log.debug("unexpected failure in a driver", exc_info=True)
                self._lose(f"unexpected {type(error).__name__}: {error}")
            while messages:
                level, message = messages.popleft()
                log.log(level, "device %s (%s) %s", self._name, self._driver.device.endpoint, message)

    def _perform(self, step: Step) -> None:
        if step is WAIT:
            self._work.wait(self._machine.wake_at - self._now())
        elif step is WRITE:
            self._write()
        elif step is READ or step is READ_BACK:
            self._read(step is READ_BACK)
        elif step is CHECK:
            self._check()
        elif step is CONNECT:
            self._driver.connect()
        elif step is DISCONNECT:
            with suppress(Exception):  # A failure here would only lead to the same step again.
                self._driver.disconnect()

    def _read(self, read_back: bool) -> None:
        driver = self._driver
        with driver.turn():
            if driver.reopened:
                self._check_outputs()
            outputs = driver.read_outputs() if read_back else None
            asked = self._now()
            reading = driver.read_inputs()
            if driver.reopened:
                self._check_outputs()
        delivery, problems = self._deliverable(asked, reading)
        with self._lock:
            self._machine.note_read(self._now(), delivery, problems, outputs)
            self._answer.set()

    def _check(self) -> None:
        with self._driver.turn():
            self._check_outputs()

    def _check_outputs(self) -> None:
        reopened = self._driver.reopened
        reading = self._driver.read_outputs()
        with self._lock:
            self._machine.note_check(self._now(), reading, reopened)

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
                driver = self._driver
                driver.echoes.clear()
                with ExpiresIn(self._machine.write_expires + driver.device.write_grace - self._now()):
                    refusals = driver.write(numbers)
                with self._lock:
                    self._machine.note_write(self._now(), refusals, driver.echoes)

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
