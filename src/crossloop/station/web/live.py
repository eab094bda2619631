"""Live values, over a WebSocket that only ever reads.

The page says which signals it shows, gets one picture, and asks again. With never more than one picture under way, a
slow tablet or a slow network sees fewer pictures, not older ones, and nothing queues up in the station.
"""

import asyncio
from contextlib import suppress
from typing import Annotated

from aiohttp import WSCloseCode, WSMsgType, web
from pydantic import Field

from crossloop.errors import InputError
from crossloop.station.access import LoginFailed
from crossloop.station.core import Core
from crossloop.station.web.messages import LARGEST_REQUEST, Message, encode, parse
from crossloop.station.web.picture import Picture
from crossloop.station.web.sessions import Sessions

MAX_PATHS = 1000
_INTERVAL = 0.2
_IDLE_TIMEOUT = 30.0


class _Subscription(Message):
    paths: Annotated[list[str], Field(max_length=MAX_PATHS)]


class Live:
    def __init__(self, core: Core, sessions: Sessions, picture: Picture) -> None:
        self._core, self._sessions, self._picture = core, sessions, picture
        self._sockets: set[web.WebSocketResponse] = set()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/live", self._serve)]

    async def close(self, app: web.Application) -> None:
        closings = (one.close(code=WSCloseCode.GOING_AWAY, message=b"it has stopped") for one in self._sockets)
        await asyncio.gather(*closings)

    async def _serve(self, request: web.Request) -> web.WebSocketResponse:
        self._sessions.user(request)
        socket = web.WebSocketResponse(timeout=1, max_msg_size=LARGEST_REQUEST, compress=False)
        await socket.prepare(request)
        # A browser shows its page the reason for a close, but not that for a refused handshake.
        if len(self._sockets) >= (limit := self._core.settings.security.max_clients):
            await socket.close(code=WSCloseCode.TRY_AGAIN_LATER, message=f"its {limit} places are taken".encode())
            return socket
        self._sockets.add(socket)
        try:
            with suppress(TimeoutError, ConnectionError, InputError, LoginFailed):
                await self._exchange(request, socket)
        finally:
            self._sockets.discard(socket)
        await socket.close(code=WSCloseCode.POLICY_VIOLATION, drain=False)
        return socket

    async def _exchange(self, request: web.Request, socket: web.WebSocketResponse) -> None:
        status_sent = None
        while True:
            async with asyncio.timeout(_IDLE_TIMEOUT):
                message = await socket.receive()
                if message.type is not WSMsgType.TEXT:
                    return
                user = self._sessions.user(request)
                picture = self._picture.present(parse(_Subscription, message.data).paths, user)
                if status_sent is not self._core.feed.status:
                    status_sent, picture["status"] = self._core.feed.status, self._picture.status()
                await socket.send_frame(encode(picture), WSMsgType.TEXT)
            await asyncio.sleep(_INTERVAL)
