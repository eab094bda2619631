"""The state machine of a link. It has no I/O, thread or clock, so the wire and the simulation run the same one.

A shell passes on the scan's calls, performs the step that `next_step` gives, and reports the outcome with `note_read`,
`note_write` or `note_loss`. The first row that applies is taken.

    Link state   When                                           Step        Next state
    OFFLINE      closing                                        END         OFFLINE
    OFFLINE      the back-off is over                           CONNECT     CONNECTING
    CONNECTING   closing                                        DISCONNECT  OFFLINE
    CONNECTING   otherwise                                      READ_BACK   ONLINE, once it is answered
    ONLINE       outputs wait, and it is not a read's turn      WRITE       ONLINE
    ONLINE       closing                                        WRITE the last values, then DISCONNECT, to OFFLINE
    ONLINE       inputs are wanted, or the link has been idle   READ, or READ_BACK if one is due
    any          a step fails                                               FAILED
    FAILED       always                                         DISCONNECT  OFFLINE
    any          otherwise                                      WAIT

    Output state       When                                     Next state
    LOST               it is read back where we left it         FRESH
    LOST               it is read back elsewhere                CHANGED
    FRESH or CHANGED   the scan collects that news              LIVE, the only state in which `send` writes it
    any                a write is refused, or a step fails      LOST

Nothing queues: newer outputs replace those that wait, and expired ones are dropped. When both a read and a write wait,
they alternate, so a device that is slower than the period gets each as often as it can take them.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from enum import Enum

import numpy as np

from crossloop.blocks.core.quality import BAD
from crossloop.blocks.io.output_state import CHANGED, FRESH, LIVE, LOST
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import Numbers, Problems, RawValues
from crossloop.drivers.health import HealthRecord
from crossloop.drivers.link import Delivery, Values

State = Enum("State", "OFFLINE CONNECTING ONLINE FAILED")
Step = Enum("Step", "CONNECT READ READ_BACK WRITE WAIT DISCONNECT END")
"""READ_BACK reads the outputs and then the inputs. WAIT lasts until `wake_at`, or until the scan calls."""
# Looking a member up on its class is slow enough to show in each cycle.
OFFLINE, CONNECTING, ONLINE, FAILED = State
CONNECT, READ, READ_BACK, WRITE, WAIT, DISCONNECT, END = Step

MIN_BACK_OFF, MAX_BACK_OFF = 0.1, 2.0
_KEEP_ALIVE = 5.0  # seconds; gateways and OPC UA servers drop a connection that a long period leaves idle
_ROUND_TRIPS_KEPT = 3  # the best of these is what to expect, so that one slow reply does not cost a scan its inputs


class LinkMachine:
    def __init__(self, inputs: Sequence[str], outputs: Sequence[str], codecs: Sequence[Codec], timeout: float) -> None:
        """`inputs` and `outputs` are the tags' names, and `codecs` are those of the outputs."""
        self.state = OFFLINE
        self.health, self.outputs = HealthRecord(inputs, outputs), OutputTracker(codecs)
        self.wake_at = -math.inf
        self.read_wanted = False  # until the read has ended
        self.closed_cleanly = True
        """False while there are last values that the device has not acknowledged."""
        self._input_count, self._codecs = len(inputs), codecs
        self._reconnect, self._read_back = _BackOff(timeout), _BackOff(timeout)
        self._round_trips, self._expected = deque([0.0], _ROUND_TRIPS_KEPT), 0.0
        self._read_began = self._last_read_back = -math.inf
        self._asked_this_scan = self._wrote_last = self._closing = self._writing_last_values = False
        self._waiting: tuple[Values, float] | None = None  # with the time at which they expire
        self._last_values: tuple[Values, float] | None = None
        self._under_way: Numbers = []
        self._delivery: Delivery | None = None
        self._last_delivery: Delivery | None = None

    def request(self) -> bool:
        """Whether this asks for a new read. A device that is still busy with the last one is not asked again."""
        self._asked_this_scan = self.state is ONLINE and not self.read_wanted
        self.read_wanted |= self._asked_this_scan
        return self._asked_this_scan

    def worth_waiting(self, now: float, deadline: float) -> bool:
        """Whether the read that this scan asked for is likely to end by the deadline."""
        return self._asked_this_scan and now + self._expected < deadline

    def collect(self) -> Delivery | None:
        delivery, self._delivery, self._asked_this_scan = self._delivery, None, False
        if self.outputs.has_news and (delivery := delivery or self._last_delivery):
            return Delivery(*delivery[:3], *self.outputs.take_news())
        return delivery

    def send(self, values: Values, expires: float) -> bool:
        """Whether the values now wait to be written."""
        if accepted := self.state is ONLINE and not self._closing:
            self.outputs.withhold(values)
            self.health.dropped_writes += self._waiting is not None and _any_value(self._waiting[0])
            self._waiting = values, expires
        return accepted

    def close(self, last_values: Values | None, expires: float) -> None:
        """The last values do not depend on where an output stands, so they are written whatever its state."""
        self._closing = True
        if last_values is not None and _any_value(last_values):
            self.closed_cleanly = False
            self._last_values = (last_values, expires) if self.state is ONLINE else None

    def next_step(self, now: float) -> Step:
        if self.state is ONLINE:
            if self._last_values or (self._waiting and (self._closing or not (self.read_wanted and self._wrote_last))):
                return WRITE
            if not self._closing:
                return self._begin_read(now) if self.read_wanted or now >= self.wake_at else WAIT
        elif self.state is CONNECTING and not self._closing:
            return self._begin_read(now)
        elif self.state is OFFLINE:
            if self._closing:
                self.health.reason = "closed"
                return END
            if now < self.wake_at:
                return WAIT
            self.state = CONNECTING
            return CONNECT
        self.state = OFFLINE
        return DISCONNECT

    def begin_write(self, now: float) -> Numbers:
        """The numbers for a WRITE step, to be asked for at the last moment. Empty if there is nothing to write."""
        write = self._waiting or self._last_values
        assert write is not None
        self._writing_last_values = write is self._last_values
        self._waiting, self._last_values = None, self._last_values if self._waiting else None
        self._wrote_last, self.wake_at = True, now + _KEEP_ALIVE
        if now > write[1]:
            self.health.dropped_writes += _any_value(write[0])
            return []
        self._under_way = self.outputs.encode(write[0])
        return self._under_way if self._under_way.count(None) < len(self._under_way) else []

    def note_write(self, now: float, refusals: Problems) -> None:
        self.outputs.note_write(self._under_way, refusals)
        self._under_way, self.wake_at = [], now + _KEEP_ALIVE
        if refusals:
            self.health.errors += 1
            self._read_back.fail(now)
            if self._waiting:
                self.outputs.withhold(self._waiting[0])
        elif self._writing_last_values:
            self.closed_cleanly = True

    def note_read(self, now: float, delivery: Delivery, problems: Problems, read_back: RawValues | None) -> None:
        if read_back:
            self._last_read_back = self._read_began
            self.outputs.note_read_back(read_back)
            if self.outputs.any_lost:
                self._read_back.fail(now)
        self.health.round_trip = now - (delivery.time if read_back else self._read_began)
        self._round_trips.append(self.health.round_trip)
        self._expected = min(self._round_trips)
        self.state, self.read_wanted, self.wake_at = ONLINE, False, now + _KEEP_ALIVE
        self._delivery = self._last_delivery = delivery
        self.health.note_online(problems, self.outputs.problems)

    def note_loss(self, now: float, reason: str, min_pause: float = 0.0) -> None:
        self.outputs.note_unanswered_write(self._under_way)
        self.outputs.lose(range(len(self._codecs)))
        self.state, self.read_wanted = FAILED, False
        self._waiting, self._last_values, self._under_way = None, None, []
        self._delivery = self._last_delivery = unreadable(now, self._input_count)
        self.health.note_loss(reason)
        self.wake_at = self._reconnect.fail(now, min_pause)

    def _begin_read(self, now: float) -> Step:
        self._read_began, self._wrote_last = now, False
        # With no inputs to read, nothing else would show that the device is there while its outputs are left alone.
        unwatched = not self._input_count and now >= self._last_read_back + _KEEP_ALIVE
        due = self.state is CONNECTING or unwatched or (self.outputs.any_lost and now >= self._read_back.due)
        return READ_BACK if due else READ


class OutputTracker:
    """The state of each output. It keeps the device's own numbers, so a read-back is compared exactly with a write."""

    def __init__(self, codecs: Sequence[Codec]) -> None:
        self.problems: Problems = {}
        """Why an output could not be read back, or was last refused."""
        self.has_news = False
        self._codecs = codecs
        self._states = np.full(len(codecs), float(LOST))
        self._all_live = False
        self._read_back = np.full(len(codecs), math.nan)
        self._confirmed: Numbers = [None] * len(codecs)  # acknowledged or read back
        self._unconfirmed: dict[int, float] = {}  # written since, with an unknown outcome
        self._changed: set[int] = set()  # until the scan has heard of it, even if the link is lost again before that
        self._refused: set[int] = set()

    @property
    def any_lost(self) -> bool:
        return not self._all_live and LOST in self._states

    def withhold(self, values: Values) -> None:
        """Blank the values of the outputs that may not be written."""
        if not self._all_live:
            values[self._states != LIVE] = math.nan

    def encode(self, values: Values) -> Numbers:
        numbers: Numbers = [None] * len(values)
        for position, value in enumerate(values.tolist()):
            if math.isfinite(value):
                numbers[position] = self._codecs[position].number(value)
        return numbers

    def lose(self, positions: Iterable[int]) -> None:
        for position in positions:
            self.has_news |= self._states[position] != LOST
            self._states[position], self._all_live = LOST, False

    def note_write(self, numbers: Numbers, refusals: Problems) -> None:
        for position, number in enumerate(numbers):
            if number is None:
                continue
            if position in refusals:
                self._unconfirmed[position] = number  # a device may apply a part of what it refuses
                self._refused.add(position)
                continue
            self._confirmed[position] = number
            if position in self._refused:
                self._refused.remove(position)
                del self.problems[position]
        if refusals:
            self.problems.update(refusals)
            self.lose(refusals)

    def note_unanswered_write(self, numbers: Numbers) -> None:
        self._unconfirmed.update((position, number) for position, number in enumerate(numbers) if number is not None)

    def note_read_back(self, reading: RawValues) -> None:
        for position in np.flatnonzero(self._states == LOST).tolist():
            number, codec = reading.numbers[position], self._codecs[position]
            if position in reading.problems or not codec.is_position(number):
                reason = reading.problems.get(position) or codec.explain(number)
                self.problems[position] = f"it cannot be read back, and so is not written: {reason}"
                continue
            confirmed, unconfirmed = self._confirmed[position], self._unconfirmed.pop(position, None)
            if confirmed is not None and number not in (confirmed, unconfirmed):
                self._changed.add(position)
            if position not in self._refused:
                self.problems.pop(position, None)
            self._confirmed[position] = number
            self._states[position] = CHANGED if position in self._changed else FRESH
            self._read_back[position] = codec.value(number)[0]
            self.has_news = True

    def take_news(self) -> tuple[Values, Values]:
        """The states and the values read back, for the scan. From here on it may write what it has seen."""
        news = self._states.copy(), self._read_back.copy()
        self._changed.difference_update(np.flatnonzero(self._states == CHANGED).tolist())
        self._states[self._states != LOST] = LIVE
        self._all_live, self.has_news = LOST not in self._states, False
        return news


class _BackOff:
    """Pauses between attempts, which double from MIN_BACK_OFF to MAX_BACK_OFF."""

    def __init__(self, timeout: float) -> None:
        self.due, self._pause = -math.inf, 0.0
        # An attempt that has lasted longer than this had succeeded, so the next failure starts afresh.
        self._success_after = 2 * MAX_BACK_OFF + timeout

    def fail(self, now: float, min_pause: float = 0.0) -> float:
        self._pause = MIN_BACK_OFF if now - self.due > self._success_after else min(2 * self._pause, MAX_BACK_OFF)
        self.due = now + max(self._pause, min_pause)
        return self.due


def unreadable(time: float, count: int) -> Delivery:
    return Delivery(time, np.full(count, math.nan), np.full(count, float(BAD)))


def _any_value(values: Values) -> bool:
    return any(map(math.isfinite, values.tolist()))
