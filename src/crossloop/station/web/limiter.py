"""The cap on connections. One that has asked for nothing yet gives way to a new one, so idle ones lock nobody out.

Sockets are accepted here and not by asyncio's server, which shows none before its TLS handshake is over.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiohttp import web
from aiohttp.typedefs import Handler

from crossloop.config.station import Address

TIMEOUT = 10.0
"""The seconds that a connection may stay without a whole request."""
_PAUSE_AFTER_ERROR = 0.1


class ConnectionLimiter:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._sockets: dict[web.RequestHandler, socket.socket] = {}
        self._idle: dict[web.RequestHandler, asyncio.TimerHandle] = {}

    @asynccontextmanager
    async def open(self, server: web.Server, address: Address, tls: ssl.SSLContext | None) -> AsyncIterator[None]:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        with await asyncio.to_thread(socket.create_server, address, family=family) as listener:
            listener.setblocking(False)
            accepting = asyncio.create_task(self._accept(listener, server, tls))
            try:
                yield
            finally:
                accepting.cancel()
                await asyncio.wait([accepting])
                for connection in list(self._idle):
                    self._drop(connection)

    @web.middleware
    async def notice(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if timer := self._idle.pop(request.protocol, None):
            timer.cancel()
        return await handler(request)

    async def _accept(self, listener: socket.socket, server: web.Server, tls: ssl.SSLContext | None) -> None:
        loop = asyncio.get_running_loop()
        async with asyncio.TaskGroup() as handshakes:
            while True:
                try:
                    accepted, _ = await loop.sock_accept(listener)
                except OSError:  # The client has hung up already, or the process is out of files.
                    await asyncio.sleep(_PAUSE_AFTER_ERROR)
                    continue
                if self._free_a_place():
                    self._sockets[connection := server()] = accepted
                    self._idle[connection] = loop.call_later(TIMEOUT, self._drop, connection)
                    handshakes.create_task(_connect(connection, accepted, tls))
                else:
                    accepted.close()
                await asyncio.sleep(0)  # An accept that need not wait does not let others run.

    def _free_a_place(self) -> bool:
        if len(self._sockets) >= self._limit:
            self._sockets = {connection: one for connection, one in self._sockets.items() if one.fileno() >= 0}
        while len(self._sockets) >= self._limit and self._idle:
            self._drop(next(iter(self._idle)))
        return len(self._sockets) < self._limit

    def _drop(self, connection: web.RequestHandler) -> None:
        """Its transport sees the end of the stream, and closes it."""
        self._idle.pop(connection).cancel()
        with suppress(KeyError, OSError):
            self._sockets.pop(connection).shutdown(socket.SHUT_RDWR)


async def _connect(connection: web.RequestHandler, accepted: socket.socket, tls: ssl.SSLContext | None) -> None:
    with suppress(OSError):
        await asyncio.get_running_loop().connect_accepted_socket(lambda: connection, accepted, ssl=tls)
