"""Tags as OPC UA nodes. They are polled, because a subscription that has died looks like a value that stands still.

Namespace indexes and operation limits are looked up at each connect, since a restart may change them.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from asyncua import ua

from crossloop.config.addresses import NodeAddress, parse_node
from crossloop.config.devices import OpcuaDevice
from crossloop.config.protocols.opcua import MEMBER_NOT_WRITABLE
from crossloop.config.tag_types import TYPES
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import Driver, LinkError, PassingFault, Problems, RawValues
from crossloop.drivers.opcua.parts import Part, Parts, explain_status, part_of, to_bcd
from crossloop.drivers.opcua.renewal import RenewedSession
from crossloop.drivers.opcua.statuses import ServiceRefused, explain, has_value, name_of
from crossloop.drivers.opcua.structures import Unreadable
from crossloop.errors import suggest

T = TypeVar("T")

_MAX_NODES = 1000  # in one request, where the server states no limit; that of an S7-1500
_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)
_INTEGERS = {
    ua.VariantType.SByte: range(-(2**7), 2**7),
    ua.VariantType.Byte: range(2**8),
    ua.VariantType.Int16: range(-(2**15), 2**15),
    ua.VariantType.UInt16: range(2**16),
    ua.VariantType.Int32: range(-(2**31), 2**31),
    ua.VariantType.UInt32: range(2**32),
    ua.VariantType.Int64: range(-(2**63), 2**63),
    ua.VariantType.UInt64: range(2**64),
}
_FLOATS = {ua.VariantType.Float: "float32", ua.VariantType.Double: "float64"}
_NUMBER_TYPES = {ua.NodeId(kind.value): kind for kind in (ua.VariantType.Boolean, *_INTEGERS, *_FLOATS)}
_NO_ELEMENTS = (
    "the server does not take one element of an array by its `index`, and writing the whole array would overwrite the"
    " others; have the server offer the element as a node of its own"
)


class _Nodes(NamedTuple):
    """Tags as one session knows them."""

    found: dict[int, Part]
    missing: Problems


class OpcuaDriver(Driver):
    device: OpcuaDevice

    def __init__(self, device: OpcuaDevice, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> None:
        super().__init__(device, inputs, outputs)
        self._input_tags, self._output_tags = dict(enumerate(inputs)), dict(enumerate(outputs))
        self._session: RenewedSession | None = None
        self._parts: Parts
        self._inputs = self._outputs = self._read_backs = _Nodes({}, {})
        self._namespaces: list[str] | None = None
        self._max_read = self._max_written = _MAX_NODES
        self._output_types: dict[int, ua.VariantType] = {}
        self._unwritable: Problems = {}  # why an output has no type

    def connect(self) -> None:
        self._session = RenewedSession(self.device)
        self._session.current.open()
        time.sleep(self.device.connect_pause)
        self._namespaces, self._output_types, self._unwritable = None, {}, {}
        try:
            # One at a time, since the limit is not known yet.
            self._max_read, self._max_written = (_limit(self._ask(node)) for node in _LIMITS)
            self._find_nodes()
        except PassingFault as fault:
            raise LinkError(str(fault)) from None

    def disconnect(self) -> None:
        if self._session:
            self._session.close()
        self._session = None

    def read_inputs(self) -> RawValues:
        if self._inputs.missing:  # a server that is starting up adds its namespaces one by one
            self._find_nodes()
        return self._read(self._inputs, len(self._input_tags))[0]

    def read_outputs(self) -> RawValues:
        # With nothing to read, this request shows that the server lives, and keeps the session.
        if self._outputs.missing or self._read_backs.missing or not (self._read_backs.found or self._input_tags):
            self._find_nodes()
        reading, values = self._read(self._read_backs, len(self._output_tags))
        for position, tag in self._output_tags.items():
            if tag.read_back is None and position in values:
                self._adopt_type(position, values[position])
            elif tag.read_back is not None and position not in self._output_types:
                self._look_up_type(position)
            if position in self._unwritable and position not in reading.problems:
                reading.numbers[position], reading.problems[position] = math.nan, self._unwritable[position]
        return reading

    def read_only_outputs(self) -> Problems:
        levels = {
            position: Part(ua.ReadValueId(part.item.NodeId, ua.AttributeIds.UserAccessLevel))
            for position, part in self._outputs.found.items()
        }
        reading, _ = self._read(_Nodes(levels, self._outputs.missing), len(self._output_tags))
        return self._unwritable | {
            position: "the node is read-only for this user, but the tag is an output"
            for position, level in enumerate(reading.numbers)
            if position not in reading.problems and not int(level) & ua.AccessLevel.CurrentWrite.mask
        }

    def write(self, numbers: Sequence[float | None]) -> Problems:
        assert self._session
        problems: Problems = {}
        values = {}
        for position, number in enumerate(numbers):
            if number is None:
                continue
            if (kind := self._output_types.get(position)) is None:
                unread = "the node could not be read, so its type is unknown"
                problems[position] = self._unwritable.get(position, unread)
                continue
            part = self._outputs.found[position]
            content = to_bcd(part.bcd, number) if part.bcd else number
            if kind in _INTEGERS and content not in _INTEGERS[kind]:
                problems[position] = f"{number} does not fit the node, which holds {kind.name}"
                continue
            # The value alone: Siemens servers refuse a write that carries a status or a timestamp.
            value = ua.DataValue(ua.Variant(content if part.element is None else [content], kind), StatusCode=None)
            values[position] = ua.WriteValue(part.item.NodeId, ua.AttributeIds.Value, part.item.IndexRange, value)
        for positions, batch in _batches(values, self._max_written):
            try:
                statuses = self._session.current.write(batch)
            except ServiceRefused as refusal:
                problems.update(dict.fromkeys(positions, refusal.for_each_node()))
                continue
            for position, item, status in zip(positions, batch, statuses, strict=True):
                if not status.is_good():
                    name = name_of(status.value)
                    no_elements = item.IndexRange and name == "BadWriteNotSupported"
                    problems[position] = _NO_ELEMENTS if no_elements else explain(name)
        return problems

    def _ask(self, standard_node: int) -> object:
        assert self._session
        return _content(self._session.read([ua.ReadValueId(ua.NodeId(standard_node), ua.AttributeIds.Value)])[0])

    def _find_nodes(self) -> None:
        answer = self._ask(ua.ObjectIds.Server_NamespaceArray)
        known = [str(uri) for uri in answer] if isinstance(answer, list) else []
        if known != self._namespaces:
            assert self._session
            self._namespaces, self._parts = known, Parts(self._session)
            self._inputs = _resolve(self._input_tags, self.input_codecs, known)
            self._outputs = _resolve(self._output_tags, self.output_codecs, known)
            self._read_backs = _resolve(self.read_back_tags, self.output_codecs, known)

    def _read(self, nodes: _Nodes, count: int) -> tuple[RawValues, dict[int, ua.Variant]]:
        """The numbers, and the value from which each was taken."""
        assert self._session
        reading, values = RawValues([math.nan] * count, dict(nodes.missing)), {}
        for positions, parts in _batches(nodes.found, self._max_read):
            try:
                results = self._session.read([part.item for part in parts])
            except ServiceRefused as refusal:
                reading.problems.update(dict.fromkeys(positions, refusal.for_each_node()))
                continue
            for position, part, result in zip(positions, parts, results, strict=True):
                if result.StatusCode is not None and not result.StatusCode.is_good():
                    status = name_of(result.StatusCode.value)
                    reading.problems[position] = explain_status(part, status)
                    if not has_value(status):
                        continue
                try:
                    reading.numbers[position], values[position] = self._parts.number(part, result.Value), result.Value
                except Unreadable as problem:
                    reading.problems[position] = str(problem)
                except ServiceRefused as refusal:
                    reading.problems[position] = refusal.for_each_node()
        return reading, values

    def _look_up_type(self, position: int) -> None:
        """For an output that is read back elsewhere or not at all. A node that cannot be read still states its type."""
        assert self._session
        if (part := self._outputs.found.get(position)) is None:
            self._unwritable[position] = self._outputs.missing[position]
            return
        reading, values = self._read(_Nodes({0: part}, {}), 1)
        if values:
            self._adopt_type(position, values[0])
            return
        stated, rank = (
            _content(self._session.read([ua.ReadValueId(part.item.NodeId, attribute)])[0])
            for attribute in (ua.AttributeIds.DataType, ua.AttributeIds.ValueRank)
        )
        scalar = part.element is None and isinstance(rank, int) and rank < 0
        if scalar and isinstance(stated, ua.NodeId) and stated in _NUMBER_TYPES:
            self._adopt_type(position, ua.Variant(0, _NUMBER_TYPES[stated]))
        else:
            self._unwritable[position] = reading.problems[0]

    def _adopt_type(self, position: int, value: ua.Variant) -> None:
        tag, kind = self._output_tags[position], value.VariantType
        if problem := _write_problem(tag, value):
            self._unwritable[position] = problem
            self._output_types.pop(position, None)
            return
        if kind in _FLOATS and self._output_types.get(position) != kind:
            self.output_codecs[position] = Codec(tag.model_copy(update={"type": _FLOATS[kind]}), self.device)
        self._output_types[position] = kind
        self._unwritable.pop(position, None)


def _write_problem(tag: Tag, value: ua.Variant) -> str | None:
    """A server takes only a node's exact type. The tag's may differ from that in width, but not in kind."""
    kind = value.VariantType
    if tag.member is not None:
        return MEMBER_NOT_WRITABLE
    if tag.index is not None and isinstance(value.Value, list) and len(value.Value) > 1:
        return _NO_ELEMENTS  # It has ignored the index in a read, and would put one element in place of them all.
    if tag.type == "bool":
        fits = kind == ua.VariantType.Boolean
    elif TYPES[tag.type].whole:
        fits = kind in _INTEGERS
    else:
        fits = kind in _FLOATS and max(map(abs, tag.raw or tag.range or (0,))) <= TYPES[_FLOATS[kind]].highest
    return None if fits else f"the node holds {kind.name}, which does not fit the tag's type, {tag.type}"


def _resolve(tags: Mapping[int, Tag], codecs: Sequence[Codec], namespaces: list[str]) -> _Nodes:
    nodes = _Nodes({}, {})
    for position, tag in tags.items():
        address: NodeAddress = parse_node(tag.address)
        if isinstance(namespace := address.namespace, str) and namespace not in namespaces:
            nodes.missing[position] = f"the server has no namespace '{namespace}'; {suggest(namespace, namespaces)}"
        else:
            index = namespaces.index(namespace) if isinstance(namespace, str) else namespace
            nodes.found[position] = part_of(ua.NodeId(address.identifier, index), tag, codecs[position])
    return nodes


def _content(result: ua.DataValue) -> object:
    return result.Value.Value if result.Value is not None else None


def _limit(stated: object) -> int:
    return stated if isinstance(stated, int) and stated > 0 else _MAX_NODES


def _batches(items: dict[int, T], size: int) -> Iterator[tuple[list[int], list[T]]]:
    positions, values = list(items), list(items.values())
    for first in range(0, len(items), size):
        yield positions[first : first + size], values[first : first + size]
