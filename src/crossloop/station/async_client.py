"""A connection to the controller for use from the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from crossloop.errors import Refused
from crossloop.runtime.control.client import Client

T = TypeVar("T")

_TIMEOUT = 20.0


class AsyncClient:
    """A client on a thread of its own, so that requests keep their order. No request is ever repeated."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._thread = ThreadPoolExecutor(1, "client")
        self._client: Client | None = None

    async def ask(self, request: Callable[[Client], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._ask, request)

    def close(self) -> None:
        self._thread.submit(self._disconnect)
        self._thread.shutdown(wait=False)

    def _ask(self, request: Callable[[Client], T]) -> T:
        self._client = self._client or Client(self._folder, _TIMEOUT)
        try:
            return request(self._client)
        except Refused:
            self._disconnect()  # The refusal may be that the connection is broken.
            raise

    def _disconnect(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
