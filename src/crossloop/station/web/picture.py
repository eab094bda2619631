"""The core as the pages see it. Whatever grows with the project is worked out once, and shared by all the clients."""

import asyncio
import math
import time
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from crossloop.blocks.core.declaration import Array
from crossloop.blocks.laws.loop import AUTO, CASCADE
from crossloop.runtime.program.program import Program
from crossloop.runtime.program.signals import Signal
from crossloop.station.core import Core
from crossloop.station.feed import slots_of
from crossloop.station.health.monitor import LoopHealth
from crossloop.station.web.messages import encode
from crossloop.station.web.outline import outline

_HEALTH_INTERVAL = 1.0


class _Index:
    """Where things lie in the images of one program."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.outline: asyncio.Task[bytes] | None = None
        self._signals: dict[str, Signal] = {}

    def signal(self, path: str) -> Signal | None:
        if path not in self._signals and (found := self.program.signals.get(path)):
            self._signals[path] = found
        return self._signals.get(path)

    def off_normal(self, image: Array) -> tuple[list[int], int]:
        mode, reason, limit, pv_quality = image[self._loop_slots]
        in_control = (mode == AUTO) | (mode == CASCADE)
        return np.flatnonzero(~in_control | (reason + limit + pv_quality > 0)).tolist(), int(in_control.sum())

    @cached_property
    def _loop_slots(self) -> Any:
        def slots(field: str) -> Any:
            return slots_of(self.program, (f"loops.{name}.{field}" for name in self.program.project.loops))

        return np.array([slots("actual_mode")[0], slots("reason")[0], slots("limit")[0], slots("pv")[1]])


class Picture:
    def __init__(self, core: Core) -> None:
        self._core, self._known = core, _Index(core.feed.frame.program)
        self._health: dict[str, LoopHealth] = {}
        self._health_time = -math.inf

    @property
    def stale(self) -> bool:
        return self._core.feed.stale or self._core.feed.status["scan"]["stalled"]

    async def outline(self) -> bytes:
        index, settings, recorded = self._index(), self._core.settings, self._core.history.paths
        if index.outline is None:
            index.outline = asyncio.create_task(
                asyncio.to_thread(lambda: encode(outline(index.program, settings, recorded)))
            )
        return await asyncio.shield(index.outline)

    def present(self, paths: Iterable[str]) -> dict[str, Any]:
        """A path that the program lacks is left out: the page has yet to learn of a reload."""
        core, frame, index = self._core, self._core.feed.frame, self._index()
        signals = ((path, index.signal(path)) for path in paths)
        off_normal, in_control = index.off_normal(frame.image)
        return {
            "now": time.time(),
            "scanned": frame.time,
            "stale": self.stale,
            "generation": frame.generation,
            "alarm_revision": core.alarms.revision,
            "readings": [(path, one.value(frame.image), one.grade(frame.image)) for path, one in signals if one],
            "off_normal": off_normal,
            "in_control": in_control,
            "experiments": core.tuning.state()["running"],
        }

    def status(self) -> dict[str, Any]:
        shown = ("period", "uptime", "scan", "devices", "handshake", "warnings")
        history = {"signals": len(self._core.history.paths), "trouble": self._core.history.trouble}
        return {key: self._core.feed.status[key] for key in shown} | {"history": history}

    def loop_health(self) -> dict[str, LoopHealth]:
        if time.monotonic() > self._health_time + _HEALTH_INTERVAL:
            self._health = {name: self._core.health.loop(name) for name in self._core.feed.frame.program.project.loops}
            self._health_time = time.monotonic()
        return self._health

    def _index(self) -> _Index:
        if self._known.program is not self._core.feed.frame.program:
            self._known = _Index(self._core.feed.frame.program)
        return self._known
