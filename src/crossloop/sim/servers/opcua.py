"""OPC UA, by asyncua's server on our own connections.

asyncua does the channels, sessions, browsing and subscriptions, and believes that it writes to a socket. Reads and
writes are taken from it once they are decrypted, because faults and a device's limits apply to those.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import asyncua
from asyncua import ua
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from crossloop.config.devices import Device, OpcuaDevice
from crossloop.config.endpoint import LinkFaultKind
from crossloop.sim.servers.connection import Connection, Garbled, Server
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.faults import UNREACHABLE, FaultEffect
from crossloop.sim.servers.opcua_nodes import APPLICATION_URI, QuickServer, TagNodes
from crossloop.sim.servers.opcua_security import secure

_MESSAGE_TYPES = (b"HEL", b"OPN", b"MSG", b"CLO")
_HEADER_SIZE, _LONGEST_CHUNK = 8, 65535
_READ = ua.NodeId(ua.ObjectIds.ReadRequest_Encoding_DefaultBinary)
_WRITE = ua.NodeId(ua.ObjectIds.WriteRequest_Encoding_DefaultBinary)
_SAMPLING_PERIOD = 0.05
_MAX_NODES = 10_000  # in one read or write, unless the settings say otherwise

# asyncua logs each refused login and bad request as an error, which the client has been told already.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


class OpcuaServer(Server):
    def __init__(self, endpoint: Endpoint, devices: Sequence[OpcuaDevice]) -> None:
        self.endpoint, self._devices = endpoint, devices
        self.library = asyncua.Server(QuickServer())
        self.nodes: TagNodes
        self.most_read = endpoint.settings.max_nodes_per_read or _MAX_NODES
        self.most_written = endpoint.settings.max_nodes_per_write or _MAX_NODES
        self.closing: list[asyncio.Task[None]] = []
        self._restarts = 0
        self._folder: TemporaryDirectory[str] | None = None
        self._pin: Path | None = None
        self._sampling: asyncio.Task[None]

    async def start(self, device: Device) -> None:
        library = self.library
        library.set_server_name("crossloop simulator")
        library.set_endpoint(device.endpoint)
        library.disable_clock()  # Its loop would take a second to stop.
        certificate = secure(library, self._devices, self.endpoint.settings, device.host or "")
        await library.init()
        await library.set_application_uri(APPLICATION_URI)
        self.nodes = TagNodes(self.endpoint, library.iserver)
        self.nodes.lay_out(shift=0)
        self._describe_server()
        await library._setup_server_nodes()
        await library.iserver.start()
        if certificate:
            self._folder = TemporaryDirectory(prefix="crossloop-")
            self._pin = Path(self._folder.name, "simulator.der")
            self._pin.write_bytes(certificate)
        self.endpoint.on_inject.append(self._react)
        self._sampling = asyncio.create_task(self._sample())

    def client_settings(self, device: Device) -> dict[str, object]:
        pins = self._pin and isinstance(device, OpcuaDevice) and device.security != "none"
        return {"server_certificate": self._pin} if pins else {}

    def connect(self) -> Connection:
        return OpcuaConnection(self)

    async def stop(self) -> None:
        self._sampling.cancel()
        await asyncio.gather(self._sampling, *self.closing, return_exceptions=True)
        await self._end_sessions()
        await self.library.iserver.stop()
        if self._folder:
            self._folder.cleanup()

    def _describe_server(self) -> None:
        for node, limit in (
            (ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead, self.most_read),
            (ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite, self.most_written),
        ):
            self.nodes.show(node, ua.Variant(limit, ua.VariantType.UInt32))
        self.library.iserver.set_attribute_value_callback(
            ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime), lambda *_: ua.DataValue(datetime.now(UTC))
        )

    def _react(self, kind: LinkFaultKind) -> None:
        if kind == "restart":
            self._restarts += 1
            self.closing.append(asyncio.create_task(self._end_sessions()))
            if self.endpoint.settings.move_namespaces:
                self.nodes.lay_out(shift=self._restarts % 3)

    async def _end_sessions(self) -> None:
        """A session with subscriptions outlives its connection."""
        for session in list(self.library.iserver._external_sessions.values()):
            await session.close_session()

    async def _sample(self) -> None:
        while True:
            await asyncio.sleep(_SAMPLING_PERIOD)
            self.closing[:] = [task for task in self.closing if not task.done()]
            if self.library.iserver.subscription_service.subscriptions:
                await self.nodes.sample()


class OpcuaConnection(Connection):
    """To asyncua this is the transport."""

    def __init__(self, server: OpcuaServer) -> None:
        super().__init__()
        self.server = server
        self.effect: FaultEffect | None = None
        """That of the read or write whose reply is being sent."""
        library = server.library
        self._protocol = OPCUAProtocol(library.iserver, library._policies, [], server.closing, library.limits)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._protocol.connection_made(self)
        self._protocol.processor = _Processor(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._protocol.connection_lost(error)
        super().connection_lost(error)

    def request_size(self, received: bytes) -> int | None:
        if len(received) < _HEADER_SIZE:
            return None
        size = int.from_bytes(received[4:8], "little")
        if received[:3] not in _MESSAGE_TYPES or not _HEADER_SIZE < size <= _LONGEST_CHUNK:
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


class _Processor(UaProcessor):  # type: ignore[misc]
    def __init__(self, link: OpcuaConnection) -> None:
        library = link.server.library
        super().__init__(library.iserver, link, library.limits)
        self.set_policies(library._policies)
        self._link, self._server, self._endpoint = link, link.server, link.server.endpoint

    async def process(self, header: Any, body: Any) -> bool:
        """False ends the connection."""
        try:
            return not self._link.transport.is_closing() and bool(await super().process(header, body))
        except Exception:  # asyncua raises what it pleases for a message that it cannot decode, and would carry on.
            return False

    async def _process_message(self, kind: Any, header: Any, sequence: Any, body: Any) -> Any:
        if kind not in (_READ, _WRITE) or self.session is None or not self.session.is_activated():
            unheard = self._endpoint.faults.any_of(*UNREACHABLE)
            return unheard or await super()._process_message(kind, header, sequence, body)
        self.session_last_activity = time.monotonic()
        self.session.touch()
        response, effect = self._read(body) if kind == _READ else self._write(body)
        if not (
            effect.ignored or effect.lost
        ):  # An unsent reply takes no sequence number, so the channel stays usable.
            self._link.effect = effect
            try:
                self.send_response(header.RequestHandle, sequence, response)
            finally:
                self._link.effect = None
        return True

    def _read(self, body: Any) -> tuple[Any, FaultEffect]:
        request, nodes = struct_from_binary(ua.ReadParameters, body), self._server.nodes
        tags = [nodes.tag_read_by(item) for item in request.NodesToRead]
        effect = self._endpoint.fault_effect("reads" if any(tags) else None)
        # Clients learn the limit by reading several of the server's own nodes at once, so it counts only for tags.
        if refusal := self._refusal(effect, len(tags), self._server.most_read if any(tags) else _MAX_NODES):
            return refusal, effect
        read_other = self.iserver.aspace.read_attribute_value
        results = [
            nodes.read(tag, request.TimestampsToReturn) if tag else read_other(item.NodeId, item.AttributeId)
            for tag, item in zip(tags, request.NodesToRead, strict=True)
        ]
        return ua.ReadResponse(Results=results), effect

    def _write(self, body: Any) -> tuple[Any, FaultEffect]:
        items = struct_from_binary(ua.WriteParameters, body).NodesToWrite
        effect = self._endpoint.fault_effect("writes")
        if refusal := self._refusal(effect, len(items), self._server.most_written):
            return refusal, effect
        return ua.WriteResponse(Results=[ua.StatusCode(self._server.nodes.write(item)) for item in items]), effect

    def _refusal(self, effect: FaultEffect, count: int, most: int) -> Any:
        if effect.ignored or effect.error:
            code = effect.error_code(ua.StatusCodes.BadInternalError)
        elif count > most:
            self._endpoint.violations += 1
            code = ua.StatusCodes.BadTooManyOperations
        elif count == 0:
            code = ua.StatusCodes.BadNothingToDo
        else:
            return None
        return ua.ServiceFault(ResponseHeader=ua.ResponseHeader(ServiceResult=ua.StatusCode(code)))
