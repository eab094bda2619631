"""A connection that is opened again when the device closes it, as many do when it is idle or after each reply.

A device that closes a connection may also have restarted, with its outputs at 0. So each driver that uses the
connection is marked as `reopened`, and writes nothing until it has read its outputs back. The exception is a device
that closes after as many replies as it did the last time: that is its habit, and tells nothing.
"""

from collections.abc import Callable
from typing import TypeVar
from weakref import WeakSet

from crossloop.drivers.driver import Driver, LinkError, PassingFault
from crossloop.drivers.wire import ConnectionClosed, Wire

Reply = TypeVar("Reply")


class OutOfStep(PassingFault):
    """After this reply the start of the next one cannot be found, so the next request needs a new connection."""


class ReopeningConnection:
    def __init__(self) -> None:
        self.users: WeakSet[Driver] = WeakSet()
        self._wire: Wire | None = None
        self._replies = 0
        self.closes_after: int | None = None
        """How many replies the device had given on the last connection that it closed."""

    def ready(self, open_wire: Callable[[], Wire]) -> Wire:
        if self._wire and self._wire.hung_up():
            self._note_closed()
        if self._wire is None:
            self._wire, self._replies = open_wire(), 0
        return self._wire

    def read(self, open_wire: Callable[[], Wire], ask: Callable[[Wire], Reply]) -> Reply:
        """A read does no harm, so it is sent again if it crossed the closing of a connection that has worked."""
        wire = self.ready(open_wire)
        if self._replies:
            try:
                return self._ask(wire, ask)
            except ConnectionClosed:
                wire = self.ready(open_wire)
        return self._ask(wire, ask)

    def write(self, open_wire: Callable[[], Wire], ask: Callable[[Wire], Reply], user: Driver) -> Reply:
        """A write is never sent again, so it avoids a connection that the device is about to close."""
        if self._replies == self.closes_after:
            self.close()
        wire = self.ready(open_wire)
        if user.reopened:
            raise PassingFault("the device closed the connection, so its outputs are read back before the next write")
        try:
            return self._ask(wire, ask)
        except ConnectionClosed:
            raise PassingFault("the device closed the connection in place of a reply to a write") from None

    def close(self) -> None:
        if self._wire:
            self._wire.close()
        self._wire = None

    def _ask(self, wire: Wire, ask: Callable[[Wire], Reply]) -> Reply:
        try:
            reply = ask(wire)
        except ConnectionClosed:
            self._note_closed()
            raise
        except OutOfStep:
            self.close()
            raise
        except PassingFault:
            self._replies += 1
            raise
        except LinkError:
            self._interrupt()
            raise
        self._replies += 1
        return reply

    def _note_closed(self) -> None:
        if self._replies == self.closes_after:
            self.close()
        else:
            self.closes_after = self._replies or self.closes_after
            self._interrupt()

    def _interrupt(self) -> None:
        self.close()
        for user in self.users:
            user.reopened = True
