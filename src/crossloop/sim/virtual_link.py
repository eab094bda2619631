"""A device and the link to it, in virtual time.

Values pass through the tags' own types and scaling. The device is the endpoint that the protocol servers use, and the
outputs are kept in the drivers' ledger, so faults and read-backs mean what they do in real time. What is left out is
the wire: one request is under way at a time, and it either is answered after a delay or fails. Time within a scan is
not resolved, a failure of any kind drops the connection, and the link tries again at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossloop.blocks.core.quality import BAD
from crossloop.config.endpoint import EndpointSettings
from crossloop.config.project import Project
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import Reading
from crossloop.drivers.link import Delivery, LinkHealth, Values
from crossloop.drivers.output_tracker import OutputTracker
from crossloop.sim.rig import Rig
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.faults import Access
from crossloop.sim.trace import SAME_TIME


@dataclass
class _Timer:
    due: float
    action: Callable[[], None]

    def cancel(self) -> None:
        self.due = math.inf


class VirtualEndpoint(Endpoint):
    """A device whose faults end by the simulation's clock."""

    def __init__(self, name: str, project: Project, rig: Rig) -> None:
        assert project.plant is not None
        device, settings = project.devices[name], project.plant.endpoints.get(name, EndpointSettings())
        tags = {key: tag for key, tag in project.tags.items() if tag.device == name}
        codecs = {key: Codec(tag, device) for key, tag in tags.items()}
        outputs = {*project.outputs(name), *rig.driven}
        super().__init__(device, tags, codecs, rig, outputs, settings, f"{rig.seed} {name}")
        self.now = 0.0
        self._agenda: list[_Timer] = []

    def keep_time(self, now: float) -> None:
        self.now = now
        for timer in self._agenda:
            if timer.due <= now + SAME_TIME:
                timer.action()
        self._agenda = [timer for timer in self._agenda if now + SAME_TIME < timer.due < math.inf]

    def _later(self, seconds: float, action: Callable[[], None]) -> _Timer:
        self._agenda.append(_Timer(self.now + seconds, action))
        return self._agenda[-1]


class VirtualLink:
    def __init__(self, name: str, project: Project, rig: Rig, now: Callable[[], float]) -> None:
        self.endpoint = VirtualEndpoint(name, project, rig)
        self.endpoint.on_inject.append(self._on_fault)
        self._name, self._rig, self._now = name, rig, now
        self._inputs = [(tag, self.endpoint.codecs[tag]) for tag in project.inputs(name)]
        self._outputs = [(tag, self.endpoint.codecs[tag]) for tag in project.outputs(name)]
        self._tracker = OutputTracker([codec for _, codec in self._outputs])
        self._calm = False
        """Online and instantaneous, with no fault in force and no news: nearly always."""
        self._online = False
        self._losses = self._dropped = 0
        self._free_at = -math.inf
        self._outcome: Callable[[], None] | None = None
        """What the request under way comes to, at `_free_at`."""
        self._waiting: tuple[Values, float] | None = None
        self._wrote_last = False
        self._delivery: Delivery | None = None
        self._start_read(now())
        self._free_at = now()  # The connection is made before the simulation begins, however slow the device.

    def request(self) -> None:
        """All is done in `collect`, which takes no time."""

    def collect(self, deadline: float) -> Delivery | None:
        now = self._now()
        if self._calm:
            return self._read(now)
        self.endpoint.keep_time(now)
        (self._rig.halted.add if self.endpoint.stopped else self._rig.halted.discard)(self._name)
        self._finish(now)
        if self._outcome is None and self._waiting and not self._wrote_last:
            self._start_write(now)
        elif self._outcome is None:
            self._start_read(now)
        self._finish(max(deadline, now))
        delivery, self._delivery = self._delivery, None
        if delivery and self._tracker.has_news:
            delivery = Delivery(*delivery[:3], *self._tracker.take_news())
        troubled = self.endpoint.faults.episodes or self.endpoint.settings.delay or self._outcome or self._waiting
        self._calm = self._online and not troubled and not self._tracker.any_lost
        return delivery

    def send(self, values: Values, expires: float) -> None:
        if self._calm:
            self._tracker.note_write(self._write(values), {})
        elif self._online:
            self._tracker.withhold(values)
            self._dropped += self._waiting is not None
            self._waiting = (values, expires) if np.isfinite(values).any() else None
            if self._waiting and self._outcome is None:
                self._start_write(self._now())

    def health(self) -> LinkHealth:
        reason = "" if self._online else "a simulated fault"
        reconnects = max(self._losses - (not self._online), 0)
        return LinkHealth(self._online, reason, {}, reconnects, self._losses, self._dropped)

    def close(self, last_values: Values | None = None) -> bool:
        if last_values is not None and self._online:
            self._tracker.withhold(last_values)
            self._write(last_values)
        return self._online or last_values is None

    def _on_fault(self, _: str) -> None:
        self._calm = False
        self.endpoint.now = self._now()
        if self.endpoint.faults.any_of("disconnect", "restart"):
            self._outcome, self._free_at = self._lose, self._now()

    def _read(self, now: float) -> Delivery:
        read = self.endpoint.read
        values, qualities = [], []
        for tag, codec in self._inputs:
            value = read(tag)
            value, quality = codec.value(codec.number(value, False) if value == value else codec.broken)
            values.append(value)
            qualities.append(quality)
        return Delivery(now, np.array(values), np.array(qualities, float))

    def _write(self, values: Values, applied: bool = True) -> list[float | None]:
        numbers: list[float | None] = []
        for (tag, codec), value in zip(self._outputs, values.tolist(), strict=True):
            number = codec.number(value) if math.isfinite(value) else None
            numbers.append(number)
            if applied and number is not None:
                self.endpoint.write(tag, number)
        return numbers

    def _start_read(self, now: float) -> None:
        _, answered = self._occupy("reads", now)
        delivery = self._read(now)
        read_back = [self.endpoint.number(tag, self.endpoint.read(tag)) for tag, _ in self._outputs]

        def arrive() -> None:
            self._tracker.note_read_back(Reading(read_back, {}))
            self._online, self._delivery = True, delivery

        self._outcome = arrive if answered else self._lose

    def _start_write(self, now: float) -> None:
        assert self._waiting is not None
        (values, expires), self._waiting = self._waiting, None
        if self._free_at > expires:
            self._dropped += 1
            return
        applied, answered = self._occupy("writes", now)
        numbers = self._write(values, applied)
        if answered:
            self._outcome = lambda: self._tracker.note_write(numbers, {})
        else:
            self._tracker.note_unanswered_write(numbers)
            self._outcome = self._lose

    def _occupy(self, access: Access, now: float) -> tuple[bool, bool]:
        """Begin a request. Gives whether the device acts on it, and whether a good reply comes in time."""
        effect, timeout = self.endpoint.fault_effect(access), self.endpoint.device.timeout
        unanswered = effect.ignored or effect.lost or effect.truncated or effect.delay > timeout
        refused_at_once = self.endpoint.faults.any_of("disconnect", "restart")
        self._free_at = max(self._free_at, now) + (0.0 if refused_at_once else timeout if unanswered else effect.delay)
        self._wrote_last = access == "writes"
        return not (effect.ignored or effect.error), not (unanswered or effect.error)

    def _finish(self, until: float) -> None:
        if self._outcome is not None and self._free_at <= until + SAME_TIME:
            outcome, self._outcome = self._outcome, None
            outcome()

    def _lose(self) -> None:
        self._losses += self._online
        self._online, self._waiting = False, None
        self._tracker.lose(range(len(self._outputs)))
        count = len(self._inputs)
        self._delivery = Delivery(self._now(), np.full(count, math.nan), np.full(count, float(BAD)))
