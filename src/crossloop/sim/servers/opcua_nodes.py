"""A device's tags as OPC UA variables in the Objects folder. The nodes hold no values: they ask the endpoint."""

import math
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from crossloop.config.addresses import NodeAddress, parse_node
from crossloop.drivers.opcua.adapter.server import UaServer
from crossloop.errors import InputError
from crossloop.sim.servers.endpoint import Endpoint

APPLICATION_URI = "urn:crossloop:simulator"

_VALUE = ua.AttributeIds.Value
_READ_AND_WRITE = 3
_TIMESTAMPS = {
    ua.TimestampsToReturn.Source: ("SourceTimestamp",),
    ua.TimestampsToReturn.Server: ("ServerTimestamp",),
    ua.TimestampsToReturn.Both: ("SourceTimestamp", "ServerTimestamp"),
}
_VARIANT_TYPES = {
    "bool": ua.VariantType.Boolean,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}


class TagNodes:
    def __init__(self, endpoint: Endpoint, server: UaServer) -> None:
        self._endpoint, self._server, self._services = endpoint, server, server.iserver
        self._addresses = {name: parse_node(tag.address) for name, tag in endpoint.tags.items()}
        self.tags: dict[Any, list[str]] = {}
        """The tags at each node id. The first gives the node its type and value."""

    def lay_out(self, shift: int) -> None:
        """Create the nodes afresh. Namespaces named by URI come after those named by index, and `shift` further on."""
        self._services.remove_variables(set(self.tags))
        uris = self._namespaces(shift)
        self._server.provide(ua.ObjectIds.Server_NamespaceArray, lambda: uris, ua.VariantType.String)
        self.tags = {}
        for name in sorted(self._addresses, key=lambda name: name not in self._endpoint.outputs):
            self.tags.setdefault(_node_id(self._addresses[name], uris), []).append(name)
        for node_id, (name, *_) in self.tags.items():
            self._add(node_id, name)

    def tag_read_by(self, item: Any) -> str | None:
        """The tag whose value a ReadValueId asks for, if it does."""
        names = self.tags.get(item.NodeId) if item.AttributeId == _VALUE else None
        return names[0] if names else None

    def read(self, name: str, timestamps: Any = ua.TimestampsToReturn.Both) -> Any:
        value, kind, now = self._endpoint.read(name), self._endpoint.tags[name].type, datetime.now(UTC)
        stamps = dict.fromkeys(_TIMESTAMPS.get(timestamps, ()), now)
        if math.isnan(value):
            return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure), **stamps)
        number = self._endpoint.number(name, value)
        return ua.DataValue(ua.Variant(bool(number) if kind == "bool" else number, _VARIANT_TYPES[kind]), **stamps)

    def write(self, item: Any) -> int:
        """The status code for one WriteValue."""
        names, data = self.tags.get(item.NodeId), item.Value
        if names is None or item.AttributeId != _VALUE:
            exists = item.NodeId in self._services.aspace
            return int(ua.StatusCodes.BadNotWritable if exists else ua.StatusCodes.BadNodeIdUnknown)
        stamped = data.SourceTimestamp is not None or data.ServerTimestamp is not None
        flawed = data.StatusCode is not None and not data.StatusCode.is_good()
        if item.IndexRange or flawed or (stamped and self._endpoint.settings.refuse_timestamps):
            return int(ua.StatusCodes.BadWriteNotSupported)
        wanted = _VARIANT_TYPES[self._endpoint.tags[names[0]].type]
        if data.Value is None or data.Value.VariantType != wanted or not isinstance(data.Value.Value, int | float):
            return int(ua.StatusCodes.BadTypeMismatch)
        values = [self._endpoint.write(name, data.Value.Value) for name in names]
        return int(ua.StatusCodes.BadOutOfRange if math.isnan(values[0]) else ua.StatusCodes.Good)

    def _namespaces(self, shift: int) -> list[str]:
        named = dict.fromkeys(address.namespace for address in self._addresses.values())
        highest = max([1, *(index for index in named if isinstance(index, int))])
        uris = ["http://opcfoundation.org/UA/", APPLICATION_URI]
        uris += [f"{APPLICATION_URI}:{index}" for index in range(2, highest + 1 + shift)]
        return uris + [uri for uri in named if isinstance(uri, str) and uri not in uris]

    def _add(self, node_id: Any, name: str) -> None:
        tag = self._endpoint.tags[name]
        if node_id in self._services.aspace or node_id.has_null_identifier():
            raise InputError(f"tag '{name}' cannot be served at {tag.address}: OPC UA reserves that node id")
        attributes = ua.VariableAttributes(
            DisplayName=ua.LocalizedText(name),
            Description=ua.LocalizedText(tag.comment),
            DataType=ua.NodeId(_VARIANT_TYPES[tag.type].value),
            ValueRank=ua.ValueRank.Scalar,
            AccessLevel=_READ_AND_WRITE,
            UserAccessLevel=_READ_AND_WRITE,
        )
        item = ua.AddNodesItem(
            RequestedNewNodeId=node_id,
            BrowseName=ua.QualifiedName(name, node_id.NamespaceIndex),
            NodeClass=ua.NodeClass.Variable,
            NodeAttributes=attributes,
            TypeDefinition=ua.NodeId(ua.ObjectIds.BaseDataVariableType),
        )
        self._services.add_variable(item, lambda: self.read(name))


def _node_id(address: NodeAddress, uris: list[str]) -> Any:
    index = uris.index(address.namespace) if isinstance(address.namespace, str) else address.namespace
    return ua.NodeId(address.identifier, index)
