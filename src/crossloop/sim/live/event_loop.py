"""An event loop that can bring a plant up to date whenever it wakes, before it serves a request or a timer."""

import asyncio
import selectors
from collections.abc import Callable, Coroutine
from typing import Any


class _Selector(selectors.DefaultSelector):
    def __init__(self, on_wake: Callable[[], None]) -> None:
        super().__init__()
        self._on_wake = on_wake

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        events = super().select(timeout)
        self._on_wake()
        return events


class PlantLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._on_wake: Callable[[], None] = lambda: None
        super().__init__(_Selector(lambda: self._on_wake()))

    async def sleep(self, seconds: float, on_wake: Callable[[], None]) -> None:
        """Meanwhile, `on_wake` is called ahead of all else that the loop does. Its exception ends the sleep."""
        failure: asyncio.Future[None] = self.create_future()

        def call() -> None:
            try:
                if not failure.done():
                    on_wake()
            except Exception as error:
                failure.set_exception(error)

        self._on_wake = call
        try:
            await asyncio.wait([failure], timeout=seconds)
        finally:
            self._on_wake = lambda: None
        if failure.done():
            failure.result()


def run_on_plant_loop(main: Coroutine[Any, Any, None]) -> None:
    with asyncio.Runner(loop_factory=PlantLoop) as runner:
        runner.run(main)
