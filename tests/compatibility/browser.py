"""A client of the web console's routes."""

import json
import time
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.request import HTTPCookieProcessor, ProxyHandler, Request, build_opener

_BUSY = 409, 503
"""The station answers so while a loaded machine holds up the scan."""


class Reply(NamedTuple):
    status: int
    type: str
    text: str

    def json(self):
        return json.loads(self.text)


class Browser:
    def __init__(self, port):
        self.origin = f"http://127.0.0.1:{port}"
        self._opener = build_opener(ProxyHandler({}), HTTPCookieProcessor())

    def log_in(self, name, password):
        return self.request("/api/login", {"name": name, "password": password})

    def request(self, route, body=None):
        """A POST if there is a body. Its `seen`, if it has one, is set to the present."""
        deadline = time.monotonic() + 30
        while (reply := self._send(route, body)).status in _BUSY and time.monotonic() < deadline:
            time.sleep(0.2)
        return reply

    def _send(self, route, body):
        if body and "seen" in body:
            body = body | {"seen": time.time()}
        data = None if body is None else json.dumps(body).encode()
        request = Request(self.origin + route, data, {"Origin": self.origin, "Content-Type": "application/json"})
        try:
            response = self._opener.open(request, timeout=60)
        except HTTPError as refusal:
            response = refusal
        with response:
            return Reply(response.status, response.headers.get_content_type(), response.read().decode())
