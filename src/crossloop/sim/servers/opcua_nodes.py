"""A device's tags as OPC UA variables in the Objects folder. The nodes hold no values: they ask the endpoint."""

import math
import re
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from crossloop.config.addresses import NodeAddress, parse_node
from crossloop.config.protocols.opcua import PartPath
from crossloop.config.tag_types import TYPES
from crossloop.config.tags import Tag
from crossloop.drivers.opcua.adapter.server import UaServer
from crossloop.drivers.opcua.parts import from_bcd, to_bcd
from crossloop.errors import InputError, suggest
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.opcua_values import Array, NodeValue, data_type_of, definitions, kind_of, rank_of

APPLICATION_URI = "urn:crossloop:simulator"

_VALUE = ua.AttributeIds.Value
_READ_AND_WRITE = 3
_TIMESTAMPS = {
    ua.TimestampsToReturn.Source: ("SourceTimestamp",),
    ua.TimestampsToReturn.Server: ("ServerTimestamp",),
    ua.TimestampsToReturn.Both: ("SourceTimestamp", "ServerTimestamp"),
}
_INDEX_RANGE = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")
_STATUSES = {name: code for name, code in vars(ua.StatusCodes).items() if name.startswith(("Good", "Uncertain", "Bad"))}


class TagNodes:
    def __init__(self, endpoint: Endpoint, server: UaServer) -> None:
        self._endpoint, self._server, self._services = endpoint, server, server.iserver
        self._addresses = {name: parse_node(tag.address) for name, tag in endpoint.tags.items()}
        if (status := endpoint.settings.failure_status) not in _STATUSES:
            raise InputError(f"`failure_status`: OPC UA has no status '{status[:80]}'; {suggest(status, _STATUSES)}")
        self._failure = ua.StatusCode(_STATUSES[status])
        self._bcd = {name: endpoint.codecs[name] for name, tag in endpoint.tags.items() if TYPES[tag.type].bcd}
        self._last_sound: dict[str, float] = {}
        self.values: dict[Any, NodeValue] = {}
        """By node id."""

    def lay_out(self, shift: int) -> None:
        """Create the nodes afresh. Namespaces named by URI come after those named by index, and `shift` further on."""
        self._services.remove_variables(set(self.values))
        uris = self._namespaces(shift)
        self._server.provide(ua.ObjectIds.Server_NamespaceArray, lambda: uris, ua.VariantType.String)
        tags: dict[Any, dict[str, Tag]] = {}
        for name in sorted(self._addresses, key=lambda name: name not in self._endpoint.outputs):
            tags.setdefault(_node_id(self._addresses[name], uris), {})[name] = self._endpoint.tags[name]
        self.values = {node_id: NodeValue(at_node) for node_id, at_node in tags.items()}
        for node_id, value in self.values.items():
            self._add(node_id, value)

    def value_read_by(self, item: Any) -> NodeValue | None:
        """The value that a ReadValueId asks for, if it is that of some tags."""
        return self.values.get(item.NodeId) if item.AttributeId == _VALUE else None

    def read(
        self, value: NodeValue, index_range: str | None = None, timestamps: Any = ua.TimestampsToReturn.Both
    ) -> Any:
        """A value has one status, so a broken sensor spoils all that is read with it."""
        stamps = dict.fromkeys(_TIMESTAMPS.get(timestamps, ()), datetime.now(UTC))
        try:
            elements = self._elements(value, index_range)
        except ua.UaStatusCodeError as error:
            return ua.DataValue(StatusCode=ua.StatusCode(error.code), **stamps)
        if not self._endpoint.write_only.isdisjoint(value.names_at(elements)):
            return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadNotReadable), **stamps)
        numbers, status = {}, ua.StatusCode()
        for name in value.names_at(elements):
            if math.isnan(reading := self._endpoint.read(name)):
                status = self._failure
            else:
                number, codec = self._endpoint.number(name, reading), self._bcd.get(name)
                self._last_sound[name] = to_bcd(codec, number) if codec else number
            numbers[name] = self._last_sound.get(name, 0)
        if status.is_bad():
            return ua.DataValue(StatusCode=status, **stamps)
        return ua.DataValue(value.variant(numbers, elements), StatusCode=status, **stamps)

    def write(self, item: Any) -> int:
        """The status code for one WriteValue."""
        value, data = self.values.get(item.NodeId), item.Value
        if value is None or item.AttributeId != _VALUE:
            exists = item.NodeId in self._services.aspace
            return int(ua.StatusCodes.BadNotWritable if exists else ua.StatusCodes.BadNodeIdUnknown)
        stamped = data.SourceTimestamp is not None or data.ServerTimestamp is not None
        flawed = data.StatusCode is not None and not data.StatusCode.is_good()
        partial = item.IndexRange and not isinstance(value.shape, Array)
        structured = kind_of(value.shape) == ua.VariantType.ExtensionObject
        if partial or structured or flawed or (stamped and self._endpoint.settings.refuse_timestamps):
            return int(ua.StatusCodes.BadWriteNotSupported)
        try:
            numbers = self._numbers(value, item.IndexRange, data.Value)
        except ua.UaStatusCodeError as error:
            return int(error.code)
        taken = [
            self._endpoint.write(name, from_bcd(self._bcd[name], number) if name in self._bcd else number)
            for path, number in numbers.items()
            for name in value.tags.get(path, ())
        ]
        return int(ua.StatusCodes.BadOutOfRange if any(map(math.isnan, taken)) else ua.StatusCodes.Good)

    def _numbers(self, value: NodeValue, index_range: str | None, written: Any) -> dict[PartPath, float]:
        """The numbers in a written Variant, by their places in the node's value."""
        content, is_array = None if written is None else written.Value, isinstance(value.shape, Array)
        numbers: list[Any] = content if isinstance(content, list) else [content]
        fits = isinstance(content, list) == is_array and all(isinstance(number, int | float) for number in numbers)
        if not fits or written.VariantType != kind_of(value.shape):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTypeMismatch)
        if not is_array:
            return {(): numbers[0]}
        elements = self._elements(value, index_range)
        if elements is None:  # The elements beyond a shorter array are lost.
            return dict.fromkeys(value.tags, 0) | {(index,): number for index, number in enumerate(numbers)}
        if len(elements) != len(numbers):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadIndexRangeNoData)
        return {(index,): number for index, number in zip(elements, numbers, strict=True)}

    def _elements(self, value: NodeValue, index_range: str | None) -> range | None:
        """The elements that an IndexRange selects (OPC 10000-4, NumericRange), or None for the whole value."""
        if not index_range or not self._endpoint.settings.index_ranges:
            return None
        match = _INDEX_RANGE.fullmatch(index_range)
        if not match or (match[2] and int(match[2]) <= int(match[1])):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadIndexRangeInvalid)
        length = value.shape.length if isinstance(value.shape, Array) else 0
        if not (elements := range(length)[int(match[1]) : int(match[2] or match[1]) + 1]):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadIndexRangeNoData)
        return elements

    def _namespaces(self, shift: int) -> list[str]:
        named = dict.fromkeys(address.namespace for address in self._addresses.values())
        highest = max([1, *(index for index in named if isinstance(index, int))])
        uris = ["http://opcfoundation.org/UA/", APPLICATION_URI]
        uris += [f"{APPLICATION_URI}:{index}" for index in range(2, highest + 1 + shift)]
        return uris + [uri for uri in named if isinstance(uri, str) and uri not in uris]

    def _add(self, node_id: Any, value: NodeValue) -> None:
        name, tag = value.name, self._endpoint.tags[value.name]
        if node_id in self._services.aspace or node_id.has_null_identifier():
            raise InputError(f"tag '{name}' cannot be served at {tag.address}: OPC UA reserves that node id")
        for data_type, definition in definitions(value.shape).items():
            self._services.add_structure_type(data_type, definition)
        attributes = ua.VariableAttributes(
            DisplayName=ua.LocalizedText(name),
            Description=ua.LocalizedText(tag.comment),
            DataType=data_type_of(value.shape),
            ValueRank=rank_of(value.shape),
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
        self._services.add_variable(item, lambda: self.read(value))


def _node_id(address: NodeAddress, uris: list[str]) -> Any:
    index = uris.index(address.namespace) if isinstance(address.namespace, str) else address.namespace
    return ua.NodeId(address.identifier, index)
