"""`/healthz` and `/metrics`, for a supervisor and for Prometheus. Their names stay the same in later releases."""

import asyncio

from aiohttp import web
from prometheus_client import generate_latest

from crossloop.station.access import LoginFailed
from crossloop.station.core import Core
from crossloop.station.web.messages import reply
from crossloop.station.web.metrics import Scrape
from crossloop.station.web.picture import Picture
from crossloop.station.web.sessions import Sessions

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class Monitoring:
    def __init__(self, core: Core, sessions: Sessions, picture: Picture) -> None:
        self._core, self._sessions, self._picture = core, sessions, picture
        self._one_at_a_time = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/healthz", self._healthz), web.get("/metrics", self._metrics)]

    async def _healthz(self, request: web.Request) -> web.Response:
        """A lost device does not fail it, since a restart would not bring the device back."""
        return reply({"status": "stale"}, 503) if self._picture.stale else reply({"status": "ok"})

    async def _metrics(self, request: web.Request) -> web.Response:
        try:
            await self._sessions.scraper(request)
        except LoginFailed as error:
            raise web.HTTPUnauthorized(
                text=str(error), headers={"WWW-Authenticate": 'Basic realm="crossloop"'}
            ) from None
        async with self._one_at_a_time:  # Scrapes must leave threads for logins and for aborts.
            body = await asyncio.to_thread(generate_latest, Scrape(self._core, self._picture))
        return web.Response(body=body, headers={"Content-Type": _TEXT_FORMAT})
