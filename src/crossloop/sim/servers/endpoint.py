"""One simulated device, whatever its protocol: its tags, its faults and whether its program runs."""

import asyncio
import math
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from crossloop.config.devices import Device
from crossloop.config.endpoint import EndpointSettings, LinkFault, LinkFaultKind
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.errors import InputError
from crossloop.sim.servers.faults import Access, Episode, FaultEffect, Faults
from crossloop.sim.servers.store import TagStore


class Timer(Protocol):
    def cancel(self) -> None: ...


class Endpoint:
    """Use it only on the thread of the event loop that serves it."""

    def __init__(
        self,
        device: Device,
        tags: Mapping[str, Tag],
        codecs: Mapping[str, Codec],
        store: TagStore,
        outputs: Collection[str],
        settings: EndpointSettings,
        seed: str,
    ) -> None:
        read_backs = {name: read for name, tag in tags.items() if (read := tag.as_read_back) and read != tag}
        self._shows = {f"{name}.read_back": name for name in read_backs}
        """A `read_back` address is served as a tag of its own, which shows the output."""
        self.device, self.settings = device, settings
        self.tags = {**tags, **{alias: read_backs[name] for alias, name in self._shows.items()}}
        self.codecs = {**codecs, **{alias: codecs[name] for alias, name in self._shows.items()}}
        self.write_only = {name for name, manner in settings.outputs.items() if manner.reads == "refused"}
        self._constants = {name: m.reads for name, m in settings.outputs.items() if isinstance(m.reads, int | float)}
        self.outputs = {name for name in tags if name in outputs}
        """The tags that a restart puts back to 0: the known outputs, and whatever a client has written."""
        self.faults = Faults(seed, settings.delay, device.timeout)
        self.reads = self.writes = self.connections = 0
        self.violations = 0
        """Requests that broke a limit of the device, such as its PDU size."""
        self.on_inject: list[Callable[[LinkFaultKind], None]] = []
        self._store = store
        self._frozen: dict[str, float] | None = None
        self._written_in_stop: set[str] = set()
        self._timers: dict[Episode, Timer] = {}

    def inject(self, fault: LinkFault) -> None:
        """Start a fault. It joins those already in force."""
        if problem := fault.misfit(self.device.protocol):
            raise InputError(problem)
        episode = self.faults.start(fault)
        if fault.kind == "stop" and self._frozen is None:
            self._frozen = {name: self._store.read(name) for name in self.tags if name not in self._shows}
        if fault.kind == "restart":
            self._zero_outputs()
        for react in self.on_inject:
            react(fault.kind)
        if fault.duration:
            self._timers[episode] = self._later(fault.duration, lambda: self._end(episode))
        elif fault.kind == "restart":
            self._end(episode)

    def clear(self, kind: LinkFaultKind | None = None) -> None:
        """End the faults of one kind, or all of them."""
        for episode in {*self.faults.episodes, *self._timers}:
            if kind in (None, episode.fault.kind):
                self._end(episode)

    @property
    def stopped(self) -> bool:
        """The device's program is not running: it is in STOP, or restarting."""
        return self.faults.any_of("stop", "restart")

    def fault_effect(self, access: Access | None) -> FaultEffect:
        """Count a request, and decide what becomes of it."""
        self.reads += access == "reads"
        self.writes += access == "writes"
        return self.faults.fault_effect(access)

    def read_back_of(self, tag: str) -> str:
        """The served tag at which a controller reads an output back."""
        return alias if (alias := f"{tag}.read_back") in self._shows else tag

    def read(self, tag: str) -> float:
        if tag in self._constants:
            return self._constants[tag]
        tag = self._shows.get(tag, tag)
        return self._store.read(tag) if self._frozen is None else self._frozen[tag]

    def number(self, tag: str, value: float) -> float:
        """What the device holds when a tag has this engineering value."""
        codec = self.codecs[tag]
        return codec.broken if math.isnan(value) else codec.number(value, clamp=False)

    def write(self, tag: str, number: float) -> float:
        """Take a client's number, and give its engineering value. What is not finite is dropped, and gives NaN."""
        value = self.codecs[tag].value(number)[0]
        if not math.isfinite(value):
            return math.nan
        manner = self.settings.outputs.get(tag)
        if not (tag in self._shows or (manner and manner.ignores_writes)):
            self._put(tag, manner.applied(value) if manner else value)
        return value

    def _put(self, tag: str, value: float) -> None:
        self.outputs.add(tag)
        if self._frozen is None:
            self._store.write(tag, value)
        else:
            self._frozen[tag] = value
            self._written_in_stop.add(tag)

    def _later(self, seconds: float, action: Callable[[], None]) -> Timer:
        """The only use of a clock, so that virtual time can bring its own."""
        return asyncio.get_running_loop().call_later(seconds, action)

    def _zero_outputs(self) -> None:
        for name in sorted(self.outputs):
            value = self.codecs[name].value(0)[0]
            self._put(name, value)
            if self._frozen is not None:  # A restart reaches the actuators even in STOP.
                self._store.write(name, value)

    def _end(self, episode: Episode) -> None:
        if timer := self._timers.pop(episode, None):
            timer.cancel()
        if episode in self.faults.episodes:
            self.faults.episodes.remove(episode)
        if self._frozen is not None and not self.faults.any_of("stop"):
            # Back in RUN, the program finds in its memory whatever was written meanwhile.
            frozen, self._frozen = self._frozen, None
            for name in sorted(self._written_in_stop):
                self._store.write(name, frozen[name])
            self._written_in_stop.clear()
