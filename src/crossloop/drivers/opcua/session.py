"""One OPC UA session, as plain calls that wait.

asyncua's event loop runs only during a call, on the caller's thread, which saves a hand-off for each request. So none
of asyncua's background tasks are started: the worker's own requests show whether the server lives, and the secure
channel is renewed before a read.
"""

import asyncio
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from crossloop.config.devices import OpcuaDevice
from crossloop.drivers.driver import LinkError, silence_logger
from crossloop.drivers.opcua.credentials import read_certificate, read_password, read_private_key
from crossloop.drivers.wire import explain_os_error, never_send_late, no_connection, no_reply
from crossloop.errors import InputError

T = TypeVar("T")

_SESSION_TIMEOUT = 15.0  # a PLC has few sessions, and one that a broken link leaves behind stays in use until then
_CONNECT_TIMEOUT = 5.0  # the least; a PLC takes seconds over the RSA operations of a login
_POLICIES = {
    "basic256sha256": security_policies.SecurityPolicyBasic256Sha256,
    "aes128sha256rsaoaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "aes256sha256rsapss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_LOGIN = "check `user` and the password"
_TRUST = "add our `certificate` to those that the server trusts, and check both clocks"
_HINTS = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadCertificateUntrusted": _TRUST,
    "BadSecurityChecksFailed": _TRUST,
    "BadTooManySessions": "all its sessions are taken; those of broken links expire by themselves",
}

silence_logger("asyncua")


class ServiceRefused(LinkError):
    """The server answered a whole request with a bad status."""

    def __init__(self, status: str) -> None:
        super().__init__(f"the server refuses with {status}" + (f"; {_HINTS[status]}" if status in _HINTS else ""))
        self.status = status


class ClientSession:
    def __init__(self, device: OpcuaDevice) -> None:
        self._device = device
        self._loop = asyncio.new_event_loop()
        self._client = Client(device.url, timeout=max(device.timeout, _CONNECT_TIMEOUT))
        self._client.name = self._client.description = "crossloop"
        self._client.application_uri = self._client.product_uri = "urn:crossloop"
        self._client.session_timeout = round(1000 * (_SESSION_TIMEOUT + device.timeout + device.connect_pause))
        self._protocol: Any = None
        self._pinned = b""
        self._has_session = False
        self._renew_at = 0.0

    def open(self) -> None:
        try:
            password = read_password(self._device)
            self._secure()
        except InputError as error:
            raise LinkError(str(error)) from None
        self._run(self._greet())
        try:
            self._run(self._log_in(password))
        except LinkError as error:
            raise LinkError(self._explain_security() or str(error)) from None
        self._protocol.timeout = self._device.timeout

    def read(self, nodes: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        if time.monotonic() > self._renew_at:
            self._run(self._open_channel(renew=True))
        parameters = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=nodes)
        return _one_each(self._run(self._client.uaclient.read(parameters)), nodes)

    def write(self, values: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
        return _one_each(self._run(self._client.uaclient.write(ua.WriteParameters(values))), values)

    def close(self) -> None:
        if self._has_session and self._protocol.transport:  # worth a try even after a timeout, to free the session
            with suppress(LinkError):
                self._run(self._client.disconnect())
        if self._protocol and self._protocol.transport:
            self._protocol.transport.abort()
        self._loop.run_until_complete(asyncio.sleep(0))  # the socket closes in a callback
        self._loop.close()

    def _run(self, call: Coroutine[Any, Any, T]) -> T:
        try:
            return self._loop.run_until_complete(call)
        except ua.UaStatusCodeError as error:
            raise ServiceRefused(ua.StatusCode(error.code).name) from None
        except TimeoutError:
            timeout = self._protocol.timeout if self._protocol else self._device.timeout
            raise LinkError(no_reply(timeout) if self._protocol else no_connection(timeout)) from None
        except OSError as error:
            raise LinkError(explain_os_error(error)) from None
        except (Exception, asyncio.CancelledError) as error:  # a malformed reply can raise anything in the decoder
            raise LinkError(f"the server's reply cannot be used: {str(error)[:200] or type(error).__name__}") from None

    def _secure(self) -> None:
        device = self._device
        if not (device.certificate and device.private_key and device.server_certificate):
            return
        own, key = read_certificate(device.certificate), read_private_key(device.private_key)
        if own.public_key() != key.public_key():
            raise InputError(f"{device.private_key} is not the key of {device.certificate}")
        with suppress(x509.ExtensionNotFound, IndexError):  # servers demand that the two agree
            names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            self._client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        pinned = read_certificate(device.server_certificate)
        self._pinned = pinned.public_bytes(Encoding.DER)
        self._client.security_policy = _POLICIES[device.policy](pinned, own, key, _MODES[device.security])
        self._client.uaclient.set_security(self._client.security_policy)

    async def _greet(self) -> None:
        async with asyncio.timeout(self._device.timeout):
            await self._client.connect_socket()
        self._protocol = self._client.uaclient.protocol
        never_send_late(self._protocol.transport.get_extra_info("socket"), self._device.timeout)
        login_timeout, self._protocol.timeout = self._protocol.timeout, self._device.timeout
        await self._client.send_hello()
        self._protocol.timeout = login_timeout

    async def _log_in(self, password: str | None) -> None:
        await self._open_channel(renew=False)
        await self._client.create_session()
        self._has_session = True
        await self._client.activate_session(self._device.user, password)

    async def _open_channel(self, renew: bool) -> None:
        await self._client.open_secure_channel(renew)
        self._protocol.revolve_security_token()
        self._renew_at = time.monotonic() + self._client.secure_channel_timeout / 1000 / 2

    def _explain_security(self) -> str | None:
        """A server that dislikes our security just hangs up, so ask it what it offers."""
        device = self._device
        try:
            offers = self._loop.run_until_complete(
                Client(device.url, timeout=device.timeout).connect_and_get_server_endpoints()
            )
        except Exception:
            return None
        names = {policy.URI: name for name, policy in _POLICIES.items()}
        modes = {mode: name for name, mode in _MODES.items()}
        offered = {(modes.get(offer.SecurityMode), names.get(offer.SecurityPolicyUri)): offer for offer in offers}
        offer = offered.get((device.security, None if device.security == "none" else device.policy))
        if offer is None:
            choices = sorted(f"{mode} with {policy}" if policy else "none" for mode, policy in offered if mode)
            return f"the server does not offer this `security` and `policy`, but only: {', '.join(choices)}"
        if not (offer.ServerCertificate or b"").startswith(self._pinned):  # its chain may follow
            return f"the server presents another certificate than {device.server_certificate}"
        return None


def _one_each(results: list[T] | None, asked: Sequence[object]) -> list[T]:
    if results is None or len(results) != len(asked):
        raise LinkError("the server's reply does not fit the request")
    return results
