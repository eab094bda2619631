"""One OPC UA session, as plain calls that wait.

asyncua's event loop runs only during a call, on the caller's thread, which saves a hand-off for each request. So none
of asyncua's background tasks are started: the worker's own requests show whether the server lives, and `renewal`
renews the secure channel.
"""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from asyncua import ua

from crossloop.config.devices import OpcuaDevice
from crossloop.drivers.driver import LinkError, silence_logger
from crossloop.drivers.expiry import UNACKNOWLEDGED, give_up_time, unacknowledged
from crossloop.drivers.opcua.login import LoginClient
from crossloop.drivers.opcua.statuses import refusal
from crossloop.drivers.wire import explain_os_error, never_send_late, no_connection, no_reply

T = TypeVar("T")

log = logging.getLogger(__package__)

_SESSION_TIMEOUT = 15.0  # a PLC has few sessions, and one that a broken link leaves behind stays in use until then
_LOGIN_TIMEOUT = 5.0  # the least; a PLC takes seconds over the RSA operations of a login
_LAST_LOOK = 0.01  # for a reply that came while the event loop stood still

silence_logger("asyncua")


class ClientSession:
    def __init__(self, device: OpcuaDevice) -> None:
        self.renew_at = math.inf
        """When half of the secure channel's lifetime has passed, on the monotonic clock."""
        self.channel_delay = 0.0
        """How much longer the server took to open the secure channel than to answer a plain request."""
        self._device, self._login_timeout = device, max(device.timeout, _LOGIN_TIMEOUT)
        self._loop = asyncio.new_event_loop()
        self._client = LoginClient(device, self._login_timeout)
        self._client.session_timeout = round(1000 * (_SESSION_TIMEOUT + device.timeout + device.connect_pause))
        self._protocol: Any = None
        self._socket: Any = None
        self._has_session = self._write_given_up = False
        self._renewal: asyncio.Task[None] | None = None
        self._renewal_deadline = math.inf

    def open(self) -> None:
        self._client.load_credentials()
        try:
            round_trip = self._run(self._greet())
        except LinkError as error:
            raise LinkError(str(error)) from None  # Not even a busy server leaves this session fit for use.
        try:
            self._run(self._log_in(round_trip))
        except LinkError as error:
            raise LinkError(self._run(self._client.explain_security()) or str(error)) from None
        self.be_patient(False)

    def read(self, nodes: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        parameters = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=nodes)
        return _one_each(self._run(self._client.uaclient.read(parameters)), nodes)

    def write(self, values: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
        give_up_at = give_up_time(self._socket)
        timer = self._loop.call_at(give_up_at, self._give_up_write) if give_up_at < math.inf else None
        try:
            return _one_each(self._run(self._client.uaclient.write(ua.WriteParameters(values))), values)
        except LinkError:
            self._give_up_write()  # The kernel would go on resending it while the session is being closed.
            if self._write_given_up:
                raise LinkError(UNACKNOWLEDGED) from None
            raise
        finally:
            if timer:
                timer.cancel()

    def source_of(self, node: ua.NodeId, reference_type: int) -> ua.NodeId | None:
        """The node that refers to this one by a standard type of reference, if there is one."""
        wanted = ua.BrowseDescription(node, ua.BrowseDirection.Inverse, ua.NodeId(reference_type))
        (result,) = _one_each(self._run(self._client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=[wanted]))), [0])
        source = result.References[0].NodeId if result.References else None
        return None if source is None else ua.NodeId(source.Identifier, source.NamespaceIndex)

    def be_patient(self, patient: bool) -> None:
        """Give each request the timeout of a login, or the usual one."""
        self._protocol.timeout = self._login_timeout if patient else self._device.timeout

    def begin_renewal(self) -> None:
        """Ask for a new security token. Requests go on under the old one, and the reply is taken in during them."""
        self._renewal = self._loop.create_task(self._open_channel(renew=True))
        self._renewal_deadline = time.monotonic() + self._login_timeout
        # asyncua's own timeout would also count the time in which the event loop stands still.
        timeout, self._protocol.timeout = self._protocol.timeout, None
        self._run(asyncio.sleep(0))
        self._protocol.timeout = timeout

    def renewal_ended(self) -> bool:
        """Whether the new token has come. Raises LinkError if it was refused or is overdue."""
        assert self._renewal
        if time.monotonic() > self._renewal_deadline:
            self._run(asyncio.wait([self._renewal], timeout=_LAST_LOOK))
            if not self._renewal.done():
                raise LinkError(f"the secure channel was not renewed: {no_reply(self._login_timeout)}")
        if not self._renewal.done():
            return False
        try:
            self._run(self._renewal)
        except LinkError as error:
            raise LinkError(f"the secure channel was not renewed: {error}") from None
        return True

    def close(self) -> None:
        if self._renewal:
            self._renewal.cancel()
            self.be_patient(False)
            with suppress(LinkError):
                self._run(self._renewal)
        if self._has_session and self._protocol.transport:  # worth a try even after a timeout, to free the session
            with suppress(LinkError):
                self._run(self._client.disconnect())
        if self._protocol and self._protocol.transport:
            self._protocol.transport.abort()
        self._loop.run_until_complete(asyncio.sleep(0))  # the socket closes in a callback
        self._loop.close()

    def _run(self, call: Awaitable[T]) -> T:
        try:
            return self._loop.run_until_complete(call)
        except LinkError:
            raise
        except ua.UaStatusCodeError as error:
            raise refusal(error.code) from None
        except TimeoutError:
            timeout = self._protocol.timeout if self._protocol else self._device.timeout
            raise LinkError(no_reply(timeout) if self._protocol else no_connection(timeout)) from None
        except OSError as error:
            raise LinkError(explain_os_error(error)) from None
        except (Exception, asyncio.CancelledError):  # a malformed reply can raise anything in the decoder
            log.debug("asyncua could not use a reply", exc_info=True)
            raise LinkError("the server's reply cannot be used: it does not keep to OPC UA") from None

    def _give_up_write(self) -> None:
        if self._protocol.transport and unacknowledged(self._socket.fileno()):
            self._write_given_up = True
            self._protocol.transport.abort()
            if not self._loop.is_running():
                self._run(asyncio.sleep(0))

    async def _greet(self) -> float:
        """Connect, and give the round trip."""
        async with asyncio.timeout(self._device.timeout):
            await self._client.connect_socket()
        self._protocol = self._client.uaclient.protocol
        self._socket = self._protocol.transport.get_extra_info("socket")
        never_send_late(self._socket, self._device.timeout)
        self.be_patient(False)
        start = time.monotonic()
        await self._client.send_hello()
        return time.monotonic() - start

    async def _log_in(self, round_trip: float) -> None:
        self.be_patient(True)
        start = time.monotonic()
        await self._open_channel(renew=False)
        self.channel_delay = time.monotonic() - start - round_trip
        session = await self._client.create_session()
        self._has_session = True
        await self._client.log_in(session)

    async def _open_channel(self, renew: bool) -> None:
        start = time.monotonic()
        await self._client.open_secure_channel(renew)
        self.renew_at = start + self._client.secure_channel_timeout / 1000 / 2


def _one_each(results: list[T] | None, asked: Sequence[object]) -> list[T]:
    if results is None or len(results) != len(asked):
        raise LinkError("the server's reply does not fit the request")
    return results
