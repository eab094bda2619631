"""The simulator as a client of a real PLC, which is a server and cannot poll the plant.

Through the controller's own drivers, turned round, the plant reads the tags that drive it and writes the tags that it
measures. It writes nothing else. While a device is lost its actuators stay where they were last seen. Under a
handshake the plant is driven by what the PLC applies, whoever is in control.
"""

import math
import time

import numpy as np

from crossloop.blocks.core.quality import BAD
from crossloop.config.project import Project
from crossloop.config.tags import INPUT_KEYS, Tag, tag_problems
from crossloop.drivers import open_link
from crossloop.drivers.codec import Codec
from crossloop.errors import InputError
from crossloop.sim.rig import Rig

_EXCHANGES_PER_SCAN = 2
"""The detour then adds at most a scan of dead time, and a CPU's few connections are not flooded."""


class PlcClient:
    def __init__(self, project: Project, rig: Rig) -> None:
        require_writable(project, rig)
        used = {project.tags[tag].device for tag in (*rig.driven, *rig.measured)}
        self._devices = [_Exchange(name, project, rig) for name in project.devices if name in used]
        self._interval, self._due = project.period / _EXCHANGES_PER_SCAN, 0.0

    def exchange(self) -> None:
        """Collect the answers that have come, and send new requests if they are due, without waiting."""
        now = time.monotonic()
        for device in self._devices:
            device.receive(now)
        if now >= self._due:
            self._due = now + self._interval
            for device in self._devices:
                device.send(now)

    def waiting_for(self) -> str | None:
        return next(filter(None, (device.problem() for device in self._devices)), None)

    def close(self) -> None:
        for device in self._devices:
            device.link.close()


def require_writable(project: Project, rig: Rig) -> None:
    """The plant's measurements are outputs in this direction, and must lie where a client can write."""
    tags = {name: project.tags[name].model_copy(update=dict.fromkeys(INPUT_KEYS)) for name in rig.measured}
    if problems := [f"tags.{key[1]}: {text}" for key, text in tag_problems(project.devices, tags, tags)]:
        raise InputError("\n".join([f"{project.path}: as a client, the plant writes its measurements, but", *problems]))


class _Exchange:
    """The reads and writes of one device."""

    def __init__(self, name: str, project: Project, rig: Rig) -> None:
        device = project.devices[name]
        own = {key: tag for key, tag in project.tags.items() if tag.device == name}
        self._name, self._rig, self._timeout = name, rig, device.timeout
        self._driven = [key for key in own if key in rig.driven]
        applied = project.handshake.applied if project.handshake else {}
        commands = {source: own[source] for source in (applied.get(key, key) for key in self._driven)}
        self._sensors = {key: Codec(tag, device) for key, tag in own.items() if key in rig.measured}
        unscaled = {key: _unscaled(own[key]) for key in self._sensors}
        self.link = open_link(name, device, commands, unscaled, time.monotonic)
        self._writes_since_online = -math.inf

    def receive(self, now: float) -> None:
        if delivery := self.link.collect(now):
            for tag, value, quality in zip(self._driven, delivery.values.tolist(), delivery.quality, strict=True):
                if quality != BAD:
                    self._rig.write(tag, value)
            if self.link.health().online:
                self._writes_since_online = max(self._writes_since_online, 0)

    def send(self, now: float) -> None:
        readings = ((codec, self._rig.read(tag)) for tag, codec in self._sensors.items())
        numbers = [codec.broken if math.isnan(value) else codec.number(value, clamp=False) for codec, value in readings]
        self.link.send(np.array(numbers, float), now + self._timeout, insist=range(len(numbers)))
        self.link.request()
        self._writes_since_online += 1

    def problem(self) -> str | None:
        health = self.link.health()
        if not health.online:
            return f"{self._name}: {health.reason}"
        for tag, problem in health.tag_problems.items():
            return f"{tag}: {problem}"
        return None if self._writes_since_online > _EXCHANGES_PER_SCAN else f"{self._name}: nothing is written yet"


def _unscaled(tag: Tag) -> Tag:
    """The link would keep an output inside its span. A sensor reads beyond it, and has codes for a broken wire."""
    return tag.model_copy(update={"range": None, "raw": None, "bad_values": (), "safe": None})
