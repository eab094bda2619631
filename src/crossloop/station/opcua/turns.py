"""Long loops that yield to the event loop, so that a request for thousands of nodes does not hold up the feed."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

T = TypeVar("T")

_TIME_SLICE = 0.01


async def cooperatively(items: Iterable[T]) -> AsyncIterator[T]:
    end = time.monotonic() + _TIME_SLICE
    for item in items:
        yield item
        if time.monotonic() > end:
            await asyncio.sleep(0)
            end = time.monotonic() + _TIME_SLICE
