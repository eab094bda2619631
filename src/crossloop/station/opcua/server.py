"""Putting the OPC UA server together, and keeping its subscribers served."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.server.address_space import AttributeService, NodeManagementService, ViewService
from asyncua.server.internal_server import InternalServer
from cryptography import x509

from crossloop.config.station import Address
from crossloop.drivers.opcua.credentials import read_certificate, read_private_key
from crossloop.station.alarms.alarm import Alarm
from crossloop.station.certificates import application_uri
from crossloop.station.core import Core
from crossloop.station.opcua import history
from crossloop.station.opcua.conditions import event_of
from crossloop.station.opcua.connection import LARGEST_CHUNK, Connection, Gate
from crossloop.station.opcua.monitoring import FASTEST_MS, Items
from crossloop.station.opcua.nodes import TYPES_URI, Ids, Kinds
from crossloop.station.opcua.session import MAX_CHANGES, MAX_NODES, Session
from crossloop.station.opcua.space import Space
from crossloop.station.opcua.turns import taking_turns

log = logging.getLogger("crossloop.station")
# Whatever it would say of a client's mistake, the gate says, in the log's own form and at a bounded rate.
logging.getLogger("asyncua").addHandler(logging.NullHandler())

LARGEST_REQUEST = 1 << 20
_POLICIES = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
_OPERATION_LIMITS = {
    "MaxNodesPerRead": MAX_NODES,
    "MaxMonitoredItemsPerCall": MAX_NODES,
    "MaxNodesPerHistoryReadData": history.MAX_NODES,
    **dict.fromkeys(
        ("MaxNodesPerWrite", "MaxNodesPerMethodCall", "MaxNodesPerBrowse", "MaxNodesPerTranslateBrowsePathsToNodeIds"),
        MAX_CHANGES,
    ),
}


class _Services(InternalServer):  # type: ignore[misc]
    def __init__(self, core: Core, address: Address) -> None:
        super().__init__()
        self._core, self.gate = core, Gate(core, address)
        self.aspace = self.isession.aspace = space = Space(core)
        self.attribute_service, self.view_service = AttributeService(space), ViewService(space)
        self.node_mgt_service = NodeManagementService(space)
        self.user_manager = None  # The gate has identified the user before asyncua would ask.
        self.disabled_clock = True
        self.largest_request = LARGEST_REQUEST
        self.max_connections, self.max_pending_messages_per_connection = core.settings.security.max_clients, 200
        self.max_subscriptions, self.max_unacked_messages_per_subscription = 50, 20  # Both are for one session.
        self.max_session_timeout_ms = 120_000

    def create_session(self, name: str, **_: Any) -> Session:
        return Session(self, self._core, name)

    def show(self, standard_node: int, value: Callable[[], Any], kind: Any) -> None:
        self.set_attribute_value_callback(ua.NodeId(standard_node), lambda *_: ua.DataValue(ua.Variant(value(), kind)))


@asynccontextmanager
async def serve(core: Core) -> AsyncIterator[None]:
    """Raises OSError if the address cannot be listened on."""
    address, connections = core.settings.opcua_address, list[Connection]()
    assert address is not None
    server = Server(_Services(core, address))
    limits = TransportLimits(LARGEST_CHUNK, LARGEST_CHUNK, 0, LARGEST_REQUEST)
    closing: deque[object] = deque(maxlen=1000)

    def connect() -> Connection:
        return Connection(server.iserver, server._policies, connections, closing, limits)

    async with AsyncExitStack() as serving:
        # The port is claimed first, as the rest takes a second or two.
        listener = await asyncio.get_running_loop().create_server(connect, *address, start_serving=False)
        serving.callback(listener.close)
        await _prepare(server, core, address)
        changed: deque[Alarm] = deque()
        core.alarms.listeners.append(changed.append)
        serving.callback(core.alarms.listeners.remove, changed.append)
        serving.callback(lambda: [connection.transport.abort() for connection in connections])
        await listener.start_serving()
        tasks = await serving.enter_async_context(asyncio.TaskGroup())
        serving.callback(tasks.create_task(_notify(core, connections, changed)).cancel)
        log.info("the OPC UA server is at opc.tcp://%s", address)
        yield


async def _prepare(server: Any, core: Core, address: Address) -> None:
    services, pair = server.iserver, await core.certificate()
    services.certificate, services.private_key = read_certificate(pair.certificate), read_private_key(pair.private_key)
    server.name = server.manufacturer_name = "crossloop"
    server.product_uri, server.application_type = TYPES_URI, ua.ApplicationType.Server
    server.set_endpoint(f"opc.tcp://{address}")
    server.set_security_policy(_POLICIES if services.gate.encrypts else [ua.SecurityPolicyType.NoSecurity, *_POLICIES])
    anonymous = [ua.AnonymousIdentityToken] if services.gate.admits_anonymous else []
    server.set_identity_tokens([*anonymous, ua.UserNameIdentityToken])
    await server.init()
    await server.set_application_uri(uri := _uri_of(services.certificate))
    await server.set_build_info(TYPES_URI, "crossloop", "crossloop", version("crossloop"), "", datetime.now(UTC))
    await server._setup_server_nodes()
    await services.start()

    def namespaces() -> list[str]:
        return ["http://opcfoundation.org/UA/", uri, f"urn:crossloop:{core.feed.frame.program.project.name}", TYPES_URI]

    status = await services.server_status_node.read_value()
    services.show(Ids.Server_NamespaceArray, namespaces, Kinds.String)
    services.show(
        Ids.Server_ServerStatus, lambda: replace(status, CurrentTime=datetime.now(UTC)), Kinds.ExtensionObject
    )
    services.show(Ids.Server_ServerStatus_CurrentTime, lambda: datetime.now(UTC), Kinds.DateTime)
    services.show(Ids.Server_ServerCapabilities_MinSupportedSampleRate, lambda: FASTEST_MS, Kinds.Double)
    for name, most in _OPERATION_LIMITS.items():
        node = server.get_node(getattr(Ids, f"Server_ServerCapabilities_OperationLimits_{name}"))
        await node.write_value(most, Kinds.UInt32)
    services.aspace.ready = True


def _uri_of(certificate: x509.Certificate) -> str:
    """Clients check that the two agree, also after the machine was renamed or the certificate replaced."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            return next(iter(extension.value.get_values_for_type(x509.UniformResourceIdentifier)), application_uri())
    return application_uri()


async def _notify(core: Core, connections: list[Connection], changed: deque[Alarm]) -> None:
    """After each poll, tell every subscription what is new."""
    while True:
        await core.feed.next()
        alarms = [changed.popleft() for _ in range(len(changed))]
        watched = list(_watched(connections))
        events = [event_of(alarm) for alarm in alarms] if any(items.listening for items in watched) else []
        async for items in taking_turns(watched):
            async for event in taking_turns(events):
                await items.announce(event)
            await items.sample()


def _watched(connections: list[Connection]) -> Iterator[Items]:
    for connection in connections:
        if connection.processor and connection.processor.session:
            yield from connection.processor.session.watched()
