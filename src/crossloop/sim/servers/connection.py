"""One client's connection, on a socket or a serial line: it cuts requests from the stream and delivers the replies.

Replies leave in the order of their requests, so a late one holds up those behind it, as on a real device.
"""

import asyncio
import math
import random
import socket
from collections import deque
from collections.abc import Callable
from typing import cast

from crossloop.config.devices import Device
from crossloop.config.manners.connection import ConnectionManners
from crossloop.sim.servers.faults import FaultEffect

_MAX_PIECES_WAITING = 1000  # A client that sends on and on without hearing a reply is cut off.


class Garbled(Exception):
    """The bytes are not this protocol, and there is no way to find the start of the next request."""


class Connection(asyncio.Protocol):
    """A subclass says where a request ends, and answers it."""

    def __init__(self) -> None:
        self.transport: asyncio.Transport
        self.on_open: Callable[[Connection], bool] = lambda _: True
        """Says whether the client may stay."""
        self.on_close: Callable[[Connection], None] = lambda _: None
        self.received = b""
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self._replies_left: float = math.inf
        self._idle_time: float | None = None
        self._idle_timer: asyncio.TimerHandle | None = None

    def adopt(self, manners: ConnectionManners) -> None:
        self._replies_left, self._idle_time = manners.close_after or math.inf, manners.close_when_idle

    def request_size(self, received: bytes) -> int | None:
        """The length of the request that `received` starts with, once that can be told. May raise Garbled."""
        raise NotImplementedError

    def answer(self, request: bytes) -> None:
        """Act on one whole request, and `reply` to it. May raise Garbled."""
        raise NotImplementedError

    def spoil(self, reply: bytes, rng: random.Random) -> bytes:
        """The reply with one wrong bit. Without a checksum, only damage to the protocol's own mark can be noticed."""
        return flip_bit(reply, rng.randrange(8))

    def garbled(self) -> None:
        self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if not self.on_open(self):
            self.transport.abort()
        elif client := transport.get_extra_info("socket"):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._watch_idleness()

    def connection_lost(self, error: Exception | None) -> None:
        self.discard_replies()
        if self._idle_timer:
            self._idle_timer.cancel()
        self.on_close(self)

    def pause_writing(self) -> None:
        self.transport.pause_reading()

    def resume_writing(self) -> None:
        self.transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        self.received += data
        self._watch_idleness()
        try:
            while self.received and self._replies_left and not self.transport.is_closing():
                size = self.request_size(self.received)
                if size is None or size > len(self.received):
                    return
                request, self.received = self.received[:size], self.received[size:]
                self.answer(request)
        except Garbled:
            self.received = b""
            self.garbled()

    @property
    def replying(self) -> bool:
        """Whether a reply has yet to leave."""
        return bool(self._waiting)

    def reply(self, reply: bytes, effect: FaultEffect) -> None:
        pieces = effect.pieces(self.spoil(reply, effect.rng) if effect.corrupt else reply)
        self._replies_left -= bool(pieces) and effect.access is not None
        if len(pieces) == 1 and not effect.delay and not self._waiting:
            self.transport.write(pieces[0])
            self._close_if_done()
            return
        if len(self._waiting) > _MAX_PIECES_WAITING:
            self.discard_replies()
            self.garbled()
            return
        due = max(self._loop.time() + effect.delay, self._waiting[-1][0] if self._waiting else 0.0)
        pause = effect.fragment_pause or 0.0
        self._waiting.extend((due + index * pause, piece) for index, piece in enumerate(pieces))
        if self._waiting and self._timer is None:
            self._timer = self._loop.call_at(self._waiting[0][0], self._send_next)

    def discard_replies(self) -> None:
        self._waiting.clear()
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _send_next(self) -> None:
        self.transport.write(self._waiting.popleft()[1])
        self._timer = self._loop.call_at(self._waiting[0][0], self._send_next) if self._waiting else None
        self._close_if_done()

    def _close_if_done(self) -> None:
        if not self._replies_left and not self._waiting:
            self.transport.close()

    def _watch_idleness(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
        if self._idle_time:
            self._idle_timer = self._loop.call_later(self._idle_time, self.transport.close)


def flip_bit(data: bytes, bit: int) -> bytes:
    """Bits are counted from the start of the data."""
    return (int.from_bytes(data, "little") ^ 1 << bit).to_bytes(len(data), "little")


class Server:
    """A protocol's side of one port or serial line. It is built from the endpoints and the device tables there."""

    connection_limit = 64

    def connect(self) -> Connection:
        raise NotImplementedError

    async def start(self, device: Device) -> None:
        """Get ready for clients, which will come to this device's address."""

    def client_settings(self, device: Device) -> dict[str, object]:
        """What else than its address has to change in a device's table, for a client of this server."""
        return {}

    async def stop(self) -> None:
        """Release all resources. The connections are already closed."""
