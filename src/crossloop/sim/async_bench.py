"""A bench for asyncio code."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from threading import Lock
from typing import Any

from crossloop.config.scenario import Value
from crossloop.sim.bench import Bench, seconds
from crossloop.sim.trace import SAME_TIME, Trace


class AsyncBench:
    """A bench whose methods are coroutines. They take turns, each on a worker thread."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._turn = bench, Lock()

    @property
    def time(self) -> float:
        return self._bench.time

    @property
    def trace(self) -> Trace:
        with self._turn:
            return self._bench.trace

    async def get(self, path: str) -> Any:
        return await self._call(self._bench.get, path)

    async def quality(self, path: str) -> Any:
        return await self._call(self._bench.quality, path)

    async def set(self, values: Mapping[str, Value]) -> None:
        await self._call(self._bench.set, values)

    async def fault(self, kind: str, device: str | None = None, **details: object) -> None:
        await self._call(lambda: self._bench.fault(kind, device, **details))

    async def clear_faults(self) -> None:
        await self._call(self._bench.clear_faults)

    async def record(self, *paths: str) -> None:
        await self._call(self._bench.record, *paths)

    async def run(self, duration: float | str) -> None:
        end = self.time + seconds(duration)
        while self.time < end - SAME_TIME:  # a step at a time, so that other tasks get their turn and can cancel this
            await self._call(self._bench.step)

    async def wait_until(self, condition: Callable[[], Awaitable[object]], within: float | str) -> float:
        """`condition` is an async function."""
        start, limit = self.time, seconds(within)
        while not await condition():
            if self.time - start >= limit - SAME_TIME:
                raise TimeoutError(f"the condition did not come true within {limit:g} s")
            await self._call(self._bench.step)
        return self.time - start

    async def _call(self, method: Callable[..., Any], *arguments: object) -> Any:
        def in_turn() -> Any:
            with self._turn:
                return method(*arguments)

        return await asyncio.to_thread(in_turn)
