"""Renews the secure channel while reads and writes go on.

The usual renewal is a request on the same connection, whose reply is not waited for. But many servers take a
connection's requests in order, so one that is slow over its RSA operations would hold up all that follows. For such a
server a second session is opened on another thread, and takes over once it is ready. If the server has no room for it,
the usual renewal follows. Meanwhile each request has the timeout of a login.
"""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future

from asyncua import ua

from crossloop.config.devices import OpcuaDevice
from crossloop.drivers.driver import LinkError
from crossloop.drivers.opcua.session import ClientSession

_SLOW_CHANNEL = 0.02  # seconds; a shorter stall costs no more than a scan or two at the shortest periods


class RenewedSession:
    def __init__(self, device: OpcuaDevice) -> None:
        self.current = ClientSession(device)
        self._device = device
        self._successor: Future[ClientSession | None] | None = None
        self._renewing_in_place = False

    def read(self, nodes: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        """A renewal begins before a read, so that no write is the first to wait behind it."""
        successor = self._successor if self._successor and self._successor.done() else None
        if successor and successor.result() is None:
            successor = self._successor = None
            self._renew_in_place()
        elif time.monotonic() > self.current.renew_at and not (self._successor or self._renewing_in_place):
            self._begin_renewal()
        results = self.current.read(nodes)
        # The old session has answered since the new one was opened, so the server has not restarted between the two.
        if successor and (session := successor.result()):
            threading.Thread(target=self.current.close, name="OPC UA logout", daemon=True).start()
            self.current, self._successor = session, None
        elif self._renewing_in_place and self.current.renewal_ended():
            self._renewing_in_place = False
            self.current.be_patient(False)
        return results

    def close(self) -> None:
        if self._successor:
            self._successor.add_done_callback(_close_successor)
            self.current.be_patient(False)
        self.current.close()

    def _begin_renewal(self) -> None:
        self.current.be_patient(True)
        if self.current.channel_delay < _SLOW_CHANNEL:
            self._renew_in_place()
        else:
            self._successor = Future()
            arguments = self._device, self._successor
            threading.Thread(target=_open_successor, args=arguments, name="OPC UA login", daemon=True).start()

    def _renew_in_place(self) -> None:
        self._renewing_in_place = True
        self.current.begin_renewal()


def _open_successor(device: OpcuaDevice, outcome: Future[ClientSession | None]) -> None:
    opened = None
    try:
        session = ClientSession(device)
        try:
            session.open()
            time.sleep(device.connect_pause)
            opened = session
        except LinkError:
            session.close()
    finally:
        outcome.set_result(opened)


def _close_successor(outcome: Future[ClientSession | None]) -> None:
    if session := outcome.result():
        session.close()
