"""The console's routes and its listener."""

import logging
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from crossloop.config.station import Address
from crossloop.errors import InputError
from crossloop.station.core import Core
from crossloop.station.web.changes import Changes
from crossloop.station.web.files import file_routes
from crossloop.station.web.guard import Guard, add_headers
from crossloop.station.web.limiter import TIMEOUT, ConnectionLimiter
from crossloop.station.web.live import Live
from crossloop.station.web.messages import LARGEST_REQUEST
from crossloop.station.web.monitoring import Monitoring
from crossloop.station.web.picture import Picture
from crossloop.station.web.queries import Queries
from crossloop.station.web.sessions import Sessions

log = logging.getLogger("crossloop.station")

_CONNECTIONS_PER_CLIENT = 8
"""A browser opens up to six for requests, and one for live values."""


@asynccontextmanager
async def serve(core: Core) -> AsyncIterator[None]:
    if (address := core.settings.web_address) is None:
        raise InputError("the project has no `web` in its [station] table")
    tls = await _tls(core) if core.settings.encrypts(address) else None
    limiter = ConnectionLimiter(_CONNECTIONS_PER_CLIENT * core.settings.security.max_clients)
    runner = web.AppRunner(
        _application(core, address, limiter),
        access_log=None,
        logger=_quiet_log(),
        keepalive_timeout=TIMEOUT,
        shutdown_timeout=1,
        auto_decompress=False,
    )
    await runner.setup()
    try:
        assert runner.server is not None
        async with limiter.open(runner.server, address, tls):
            log.info("the web console is at %s://%s/", "https" if tls else "http", address)
            yield
    finally:
        await runner.cleanup()


def _application(core: Core, address: Address, limiter: ConnectionLimiter) -> web.Application:
    sessions, picture = Sessions(core, address), Picture(core)
    live = Live(core, sessions, picture)
    app = web.Application(middlewares=[limiter.notice, Guard(core.host_names).check], client_max_size=LARGEST_REQUEST)
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(live.close)
    parts = Queries(core, sessions, picture), Changes(core, sessions), Monitoring(core, sessions, picture)
    app.add_routes([*file_routes(), *sessions.routes(), *live.routes(), *(one for p in parts for one in p.routes())])
    return app


async def _tls(core: Core) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(*await core.certificate())
    return context


def _quiet_log() -> logging.Logger:
    """aiohttp logs a traceback for each malformed request, with which anyone could fill the log. `Guard` logs ours."""
    quiet = logging.getLogger("crossloop.station.http")
    quiet.setLevel(logging.CRITICAL)
    return quiet
