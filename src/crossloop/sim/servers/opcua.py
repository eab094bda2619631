"""OPC UA, by asyncua's server on our own connections.

asyncua does the channels, sessions, browsing and subscriptions, and writes to our connection as to a socket. Reads and
writes are taken from it once they are decrypted, because faults and a device's limits apply to those.
"""

import asyncio
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.ua_binary import struct_from_binary

from crossloop.config.devices import Device, OpcuaDevice
from crossloop.config.endpoint import LinkFaultKind
from crossloop.drivers.opcua.adapter.nodes import QuickServices
from crossloop.drivers.opcua.adapter.server import (
    MAX_CHUNK,
    Processor,
    ServiceRequest,
    UaProtocol,
    UaServer,
    service_fault,
)
from crossloop.sim.servers.connection import Connection, Garbled, Server
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.faults import UNREACHABLE, FaultEffect
from crossloop.sim.servers.opcua_nodes import APPLICATION_URI, TagNodes
from crossloop.sim.servers.opcua_security import UserManager, encrypts_passwords, secure

_MESSAGE_TYPES = (b"HEL", b"OPN", b"MSG", b"CLO")
_HEADER_SIZE = 8
_SAMPLING_PERIOD = 0.05
_MAX_NODES = 10_000  # in one read or write, unless the settings say otherwise


class OpcuaServer(Server):
    def __init__(self, endpoints: Sequence[Endpoint], devices: Sequence[OpcuaDevice]) -> None:
        self.endpoint, self._devices = endpoints[0], devices
        self.services = QuickServices(UserManager(devices))
        self.library = UaServer(self.services)
        self.nodes: TagNodes
        self.max_read = self.endpoint.settings.max_nodes_per_read or _MAX_NODES
        self.max_written = self.endpoint.settings.max_nodes_per_write or _MAX_NODES
        self.closing: list[asyncio.Task[None]] = []
        self._restarts = 0
        self._folder: TemporaryDirectory[str] | None = None
        self._pin: Path | None = None
        self._sampling: asyncio.Task[None]

    async def start(self, device: Device) -> None:
        library = self.library
        library.set_server_name("crossloop simulator")
        library.set_endpoint(device.endpoint)
        certificate = secure(library, self._devices, self.endpoint.settings, device.host or "")
        await library.init()
        await library.set_application_uri(APPLICATION_URI)
        self.nodes = TagNodes(self.endpoint, library)
        self.nodes.lay_out(shift=0)
        await library.start_services({"MaxNodesPerRead": self.max_read, "MaxNodesPerWrite": self.max_written})
        if encrypts_passwords(self._devices, self.endpoint.settings):
            self.services.demand_encrypted_passwords(SecurityPolicyBasic256Sha256.URI)
        if certificate:
            self._folder = TemporaryDirectory(prefix="crossloop-")
            self._pin = Path(self._folder.name, "simulator.der")
            self._pin.write_bytes(certificate)
        self.endpoint.on_inject.append(self._react)
        self._sampling = asyncio.create_task(self._sample())

    def client_settings(self, device: Device) -> dict[str, object]:
        pins = self._pin and isinstance(device, OpcuaDevice) and device.server_certificate
        return {"server_certificate": self._pin} if pins else {}

    def connect(self) -> Connection:
        return OpcuaConnection(self)

    async def stop(self) -> None:
        self._sampling.cancel()
        await asyncio.gather(self._sampling, *self.closing, return_exceptions=True)
        await self.services.end_sessions()
        await self.services.stop()
        if self._folder:
            self._folder.cleanup()

    def _react(self, kind: LinkFaultKind) -> None:
        if kind == "restart":
            self._restarts += 1
            self.closing.append(asyncio.create_task(self.services.end_sessions()))
            if self.endpoint.settings.move_namespaces:
                self.nodes.lay_out(shift=self._restarts % 3)

    async def _sample(self) -> None:
        while True:
            await asyncio.sleep(_SAMPLING_PERIOD)
            self.closing[:] = [task for task in self.closing if not task.done()]
            await self.services.sample(list(self.nodes.values))


class OpcuaConnection(Connection):
    """To asyncua this is the transport."""

    def __init__(self, server: OpcuaServer) -> None:
        super().__init__()
        self.server = server
        self.effect: FaultEffect | None = None
        """That of the read or write whose reply is being sent."""
        self._protocol = UaProtocol(server.library, [], server.closing, _Processor)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._protocol.connection_made(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._protocol.connection_lost(error)
        super().connection_lost(error)

    def request_size(self, received: bytes) -> int | None:
        if len(received) < _HEADER_SIZE:
            return None
        size = int.from_bytes(received[4:8], "little")
        if received[:3] not in _MESSAGE_TYPES or not _HEADER_SIZE < size <= MAX_CHUNK:
            raise Garbled
        return size

    def answer(self, request: bytes) -> None:
        self._protocol.data_received(request)

    def write(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.reply(data, self.effect or self.server.endpoint.fault_effect(None))

    def close(self) -> None:
        self.transport.close()

    def get_extra_info(self, name: str) -> Any:
        return self.transport.get_extra_info(name)


class _Processor(Processor):
    def __init__(self, link: OpcuaConnection) -> None:
        super().__init__(link.server.library, link)
        self._link, self._server, self._endpoint = link, link.server, link.server.endpoint
        if lifetime := self._endpoint.settings.channel_lifetime:
            self.limit_channel_lifetime(lifetime)

    async def process(self, header: Any, body: Any) -> bool:
        if header.MessageType == ua.MessageType.SecureOpen and (delay := self._endpoint.settings.channel_delay):
            await asyncio.sleep(delay)
        return not self._link.transport.is_closing() and await super().process(header, body)

    async def handle(self, request: ServiceRequest) -> bool:
        if request.service not in ("Read", "Write") or self.session is None or not self.session.is_activated():
            return bool(self._endpoint.faults.any_of(*UNREACHABLE)) or await super().handle(request)
        self.keep_session_alive()
        response, effect = (self._read if request.service == "Read" else self._write)(request.body)
        # An unsent reply takes no sequence number, so the channel stays usable.
        if not (effect.ignored or effect.lost):
            self._link.effect = effect
            try:
                self.respond(request, response)
            finally:
                self._link.effect = None
        return True

    def send_response(self, handle: int, sequence: Any, response: Any, *kind: Any) -> None:
        # Without security, some servers give their certificate only in the descriptions of their endpoints.
        plain = self.channel.security_policy.Mode == ua.MessageSecurityMode.None_
        if plain and isinstance(response, ua.CreateSessionResponse):
            response.Parameters.ServerCertificate = None
        super().send_response(handle, sequence, response, *kind)

    def _read(self, body: Any) -> tuple[Any, FaultEffect]:
        request, nodes = struct_from_binary(ua.ReadParameters, body), self._server.nodes
        tags = [nodes.value_read_by(item) for item in request.NodesToRead]
        effect = self._endpoint.fault_effect("reads" if any(tags) else None)
        # Clients learn the limit by reading several of the server's own nodes at once, so it counts only for tags.
        if refusal := self._refusal(effect, len(tags), self._server.max_read if any(tags) else _MAX_NODES):
            return refusal, effect
        read_other = self._server.services.aspace.read_attribute_value
        results = [
            nodes.read(tag, item.IndexRange, request.TimestampsToReturn)
            if tag
            else read_other(item.NodeId, item.AttributeId)
            for tag, item in zip(tags, request.NodesToRead, strict=True)
        ]
        return ua.ReadResponse(Results=results), effect

    def _write(self, body: Any) -> tuple[Any, FaultEffect]:
        items = struct_from_binary(ua.WriteParameters, body).NodesToWrite
        effect = self._endpoint.fault_effect("writes")
        if refusal := self._refusal(effect, len(items), self._server.max_written):
            return refusal, effect
        return ua.WriteResponse(Results=[ua.StatusCode(self._server.nodes.write(item)) for item in items]), effect

    def _refusal(self, effect: FaultEffect, count: int, limit: int) -> Any:
        if effect.ignored or effect.error:
            return service_fault(effect.error_code(ua.StatusCodes.BadInternalError))
        if count > limit:
            self._endpoint.violations += 1
            return service_fault(ua.StatusCodes.BadTooManyOperations)
        return None if count else service_fault(ua.StatusCodes.BadNothingToDo)
