"""What the pages ask for when they need it. Whoever may look may have all of it."""

import asyncio
import time
from collections.abc import Mapping
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from crossloop.errors import InputError
from crossloop.runtime.tunings.result import Result
from crossloop.signal_path import SignalPath
from crossloop.station.core import Core
from crossloop.station.health.interaction import DecouplerHealth
from crossloop.station.health.monitor import LoopHealth
from crossloop.station.web.messages import Message, parse, read, reply
from crossloop.station.web.outline import fields, terms
from crossloop.station.web.picture import Picture
from crossloop.station.web.sessions import Sessions

_SUMMARY = ("id", "time", "user", "procedure", "name", "loops", "outcome", "applied", "verdict", "reason", "warnings")
_DETAIL = (*_SUMMARY, "way", "duration", "comparison", "responses", "diagnoses", "caution")
_FILE_TYPES = {"report": "text/html", "data": "text/csv"}
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"


class _TrendQuery(Message):
    paths: list[str]
    start: float
    end: float
    points: int


class _JournalQuery(Message):
    limit: int


class Queries:
    def __init__(self, core: Core, sessions: Sessions, picture: Picture) -> None:
        self._core, self._sessions, self._picture = core, sessions, picture

    def routes(self) -> list[web.RouteDef]:
        result = "/api/tuning/{number:[0-9]{1,9}}"
        pages = {
            "/api/project": self._project,
            "/api/fields": self._fields,
            "/api/terms": self._terms,
            "/api/alarms": self._alarms,
            "/api/journal": self._journal,
            "/api/health": self._health,
            "/api/tuning": self._tuning,
            result: self._result,
            result + "/{kind:report|data}": self._result_file,
        }
        # Sixteen long names would not fit in a URL.
        trend = web.post("/api/trend", self._for_viewers(self._trend))
        return [trend, *(web.get(url, self._for_viewers(handler)) for url, handler in pages.items())]

    def _for_viewers(self, handler: Handler) -> Handler:
        async def admitted(request: web.Request) -> web.StreamResponse:
            self._sessions.user(request)
            return await handler(request)

        return admitted

    async def _project(self, request: web.Request) -> web.Response:
        return web.Response(body=await self._picture.outline(), content_type="application/json")

    async def _fields(self, request: web.Request) -> web.Response:
        return reply(fields(self._core.feed.frame.program, SignalPath(request.query.get("of", ""))))

    async def _terms(self, request: web.Request) -> web.Response:
        return reply(terms(self._core.feed.frame.program, request.query.get("of", "")))

    async def _alarms(self, request: web.Request) -> web.Response:
        return reply(self._core.alarms.standing())

    async def _journal(self, request: web.Request) -> web.Response:
        return reply(await self._core.history.events(0, time.time(), parse(_JournalQuery, dict(request.query)).limit))

    async def _trend(self, request: web.Request) -> web.Response:
        query, history = await read(_TrendQuery, request), self._core.history
        if not history.paths:
            return reply({"times": [], "values": [[] for _ in query.paths], "gaps": []})
        times, values, gaps = await history.trend(query.paths, query.start, query.end, query.points)
        columns = [values[path].tolist() for path in query.paths]
        return reply({"times": times.round(3).tolist(), "values": columns, "gaps": [gap._asdict() for gap in gaps]})

    async def _health(self, request: web.Request) -> web.Response:
        """Of every loop, of the one that is named or, given an empty name, of none."""
        health, name = self._core.health, request.query.get("loop")
        loops = self._picture.loop_health() if name is None else {name: health.loop(name)} if name else {}
        decouplers = {name: health.decoupler(name) for name in self._core.feed.frame.program.project.decouplers}
        return reply({"loops": _named(loops), "decouplers": _named(decouplers)})

    async def _tuning(self, request: web.Request) -> web.Response:
        state = self._core.tuning.state()
        results = [_excerpt(one, _SUMMARY) for one in state["results"]]
        return reply({"results": results, "busy": state["busy"], "error": state["error"]})

    async def _result(self, request: web.Request) -> web.Response:
        return reply(_excerpt(await self._core.tuning.result(int(request.match_info["number"])), _DETAIL))

    async def _result_file(self, request: web.Request) -> web.Response:
        number, kind = int(request.match_info["number"]), request.match_info["kind"]
        result = await self._core.tuning.result(number)
        try:
            body = await asyncio.to_thread(Path(str(result.get(kind) or "")).read_bytes)
        except OSError:
            raise InputError(f"experiment {number} has no {kind}") from None
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(body=body, content_type=_FILE_TYPES[kind], charset="utf-8", headers=headers)


def _named(records: Mapping[str, LoopHealth | DecouplerHealth]) -> list[dict[str, object]]:
    return [{"name": name, **record._asdict()} for name, record in records.items()]


def _excerpt(result: Result, keys: tuple[str, ...]) -> dict[str, object]:
    has = {kind: bool(result.get(kind)) for kind in _FILE_TYPES} | {"proposes": "tuning" in result}
    return {key: result.get(key) for key in keys} | has
