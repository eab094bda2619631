"""The thread that runs one device's driver, so that the scan never waits for a device longer than it chooses to.

The scan and the worker share three slots under one lock: a wish for inputs, the newest outputs and the newest delivery.
Nothing queues, so nothing can pile up behind a slow device and reach it late. When both a read and a write wait, they
alternate, so a device that is slower than the period gets each as often as it can take them.

The public methods run on the scan's thread, and the others on the worker's. Either may look at a flag without the lock,
since a bell rings after each change that the other waits for.
"""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from crossloop.blocks.core.quality import BAD, UNCERTAIN
from crossloop.drivers.driver import Driver, LinkError, Problems, Reading
from crossloop.drivers.journal import Journal
from crossloop.drivers.link import Delivery, LinkHealth, Values
from crossloop.drivers.output_tracker import OutputTracker
from crossloop.drivers.pacing import BackOff, Bell

log = logging.getLogger(__name__)

_KEEP_ALIVE = 5.0  # seconds; gateways and OPC UA servers drop a connection that a long period leaves idle
_ROUND_TRIPS_KEPT = 3  # the best of these is what to expect, so that one hiccup does not cost the next scan its inputs
_CLOSING_TIMEOUTS = 3  # the request under way, the last write, and the goodbye


class Worker:
    def __init__(
        self, name: str, driver: Driver, inputs: Sequence[str], outputs: Sequence[str], now: Callable[[], float]
    ) -> None:
        self._driver, self._now = driver, now
        self._journal = Journal(name, driver.device.endpoint, inputs, outputs)
        self._reconnect, self._read_back = BackOff(driver.device.timeout), BackOff(driver.device.timeout)
        self._round_trips = deque([0.0], _ROUND_TRIPS_KEPT)
        self._expected = 0.0
        self._last_read_back = -math.inf

        self._lock = threading.Lock()
        self._work, self._answer = Bell(), Bell()
        self._tracker = OutputTracker(driver.output_codecs)
        self._online = False
        self._read_wanted = False  # until the read has ended
        self._asked_this_scan = False
        self._outputs: tuple[Values, float] | None = None
        self._delivery: Delivery | None = None
        self._last_delivery: Delivery | None = None
        self._closing = False
        self._last_values: tuple[Values, float] | None = None
        self._last_values_written = False

        self._thread = threading.Thread(target=self._run, name=f"device {name}", daemon=True)
        self._thread.start()

    def request(self) -> None:
        with self._lock:
            self._asked_this_scan = self._online and not self._read_wanted
            if self._asked_this_scan:
                self._read_wanted = True
                self._work.ring()

    def collect(self, deadline: float) -> Delivery | None:
        if self._asked_this_scan and self._now() + self._expected < deadline:
            while self._read_wanted and self._answer.wait(deadline - self._now()):
                pass
        with self._lock:
            delivery, self._delivery, self._asked_this_scan = self._delivery, None, False
            if self._tracker.has_news and (delivery := delivery or self._last_delivery):
                return Delivery(*delivery[:3], *self._tracker.take_news())
            return delivery

    def send(self, values: Values, expires: float) -> None:
        with self._lock:
            if self._online:
                self._tracker.withhold(values)
                self._journal.dropped_writes += self._outputs is not None and _any_value(self._outputs[0])
                self._outputs = values, expires
                self._work.ring()

    def health(self) -> LinkHealth:
        with self._lock:
            return self._journal.health(self._round_trips[-1], self._driver.discarded)

    def close(self, last_values: Values | None = None) -> bool:
        timeout = _CLOSING_TIMEOUTS * self._driver.device.timeout + 1
        wanted = last_values is not None and _any_value(last_values)
        with self._lock:
            online = self._online
            if last_values is not None and wanted and online:
                self._last_values = last_values, self._now() + timeout
            self._closing = True
            self._work.ring()
        # An attempt to connect cannot be cut short, but it writes nothing and its thread ends by itself.
        self._thread.join(timeout if online else BackOff.SHORTEST)
        return self._last_values_written or not wanted

    def _run(self) -> None:
        while not self._closing:
            try:
                self._connect()
                self._serve()
            except LinkError as error:
                self._lose(str(error))
            except Exception as error:  # the scan must hear of it, and would not if this thread just died
                log.debug("unexpected failure in a driver", exc_info=True)
                self._lose(f"unexpected {type(error).__name__}: {error}")
            finally:
                self._driver.disconnect()
            while not self._closing and self._work.wait(self._reconnect.due - self._now()):
                pass
        with self._lock:
            self._online = False
            self._journal.closed()

    def _connect(self) -> None:
        self._driver.connect()
        if not self._closing:
            self._read(read_back=True)

    def _serve(self) -> None:
        wrote_last = False
        while True:
            closing = self._closing  # looked at first, so that no earlier `send` is missed
            if self._outputs is not None and (closing or not (self._read_wanted and wrote_last)):
                self._write_outputs()
                wrote_last = True
            elif closing:
                self._write_last_values()
                return
            elif self._read_wanted:
                self._read(self._read_back_is_due())
                wrote_last = False
            elif not self._work.wait(_KEEP_ALIVE):
                self._read(self._read_back_is_due())

    def _read_back_is_due(self) -> bool:
        # With no inputs to read, nothing else would show that the device is there while its outputs are left alone.
        if not self._driver.input_codecs and self._now() >= self._last_read_back + _KEEP_ALIVE:
            return True
        return self._tracker.any_lost and self._now() >= self._read_back.due

    def _read(self, read_back: bool) -> None:
        queued = self._now()
        with self._driver.turn():
            outputs = self._driver.read_outputs() if read_back else None
            asked = self._now()
            reading = self._driver.read_inputs()
        delivery, problems = self._deliverable(asked, reading)
        with self._lock:
            if outputs:
                self._last_read_back = queued
                self._tracker.note_read_back(outputs)
                if self._tracker.any_lost:
                    self._read_back.fail(self._now())
            self._round_trips.append(self._now() - (asked if outputs else queued))
            self._expected = min(self._round_trips)
            self._online, self._read_wanted = True, False
            self._delivery = self._last_delivery = delivery
            self._journal.online(problems, self._tracker.problems)
            self._answer.ring()
        self._journal.flush()

    def _deliverable(self, asked: float, reading: Reading) -> tuple[Delivery, Problems]:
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

    def _write_outputs(self) -> None:
        with self._driver.turn():  # first the turn, then the values: newer ones may come while the line is busy
            with self._lock:
                outputs, self._outputs = self._outputs, None
            if outputs:
                self._write(*outputs)

    def _write_last_values(self) -> None:
        if self._last_values:
            with self._driver.turn():
                self._last_values_written = self._write(*self._last_values)

    def _write(self, values: Values, expires: float) -> bool:
        numbers = [
            codec.number(value) if math.isfinite(value) else None
            for codec, value in zip(self._driver.output_codecs, values.tolist(), strict=True)
        ]
        if self._now() > expires:
            with self._lock:
                self._journal.dropped_writes += _any_value(values)
            return False
        try:
            refusals = self._driver.write(numbers)
        except Exception:
            with self._lock:
                self._tracker.note_unanswered_write(numbers)
            raise
        with self._lock:
            self._tracker.note_write(numbers, refusals)
            if refusals:
                self._journal.errors += 1
                self._read_back.fail(self._now())
                if self._outputs:
                    self._tracker.withhold(self._outputs[0])
        return not refusals

    def _lose(self, reason: str) -> None:
        count = len(self._driver.input_codecs)
        with self._lock:
            self._online, self._read_wanted, self._outputs = False, False, None
            self._tracker.lose(range(len(self._driver.output_codecs)))
            lost = Delivery(self._now(), np.full(count, math.nan), np.full(count, float(BAD)))
            self._delivery = self._last_delivery = lost
            self._journal.lost(reason)
            self._answer.ring()
        self._reconnect.fail(self._now(), self._driver.rest)
        self._journal.flush()


def _any_value(values: Values) -> bool:
    return bool(np.isfinite(values).any())
