"""Tags as OPC UA nodes. They are polled, because a subscription that has died looks like a value that stands still.

Namespace indexes and operation limits are looked up at each connect, since a restart may change them.
"""

import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from asyncua import ua

from crossloop.config.addresses import NodeAddress, parse_node
from crossloop.config.devices import OpcuaDevice
from crossloop.config.tag_types import TYPES
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import Driver, Problems, RawValues
from crossloop.drivers.opcua.session import ClientSession, ServiceRefused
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
_HINTS = {
    "BadNodeIdUnknown": 'there is no such node; a Siemens server wants the quotes, as in s="Block"."Member"',
    "BadUserAccessDenied": "this user may not do that",
    "BadNotWritable": "the node is read-only",
}
# After these the session is of no more use. Any other status of a whole request is the server's answer about its nodes.
_FATAL = ("BadSession", "BadSecur", "BadTcp", "BadServer", "BadShutdown", "BadConnection", "BadTimeout", "BadComm")


class _Nodes(NamedTuple):
    """Tags as one session knows them."""

    found: dict[int, ua.ReadValueId]
    missing: Problems


class OpcuaDriver(Driver):
    device: OpcuaDevice

    def __init__(self, device: OpcuaDevice, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> None:
        super().__init__(device, inputs, outputs)
        self._input_tags, self._output_tags = inputs, outputs
        self._session: ClientSession | None = None
        self._inputs = self._outputs = _Nodes({}, {})
        self._namespaces: list[str] | None = None
        self._max_read = self._max_written = _MAX_NODES
        self._output_types: dict[int, ua.VariantType] = {}

    def connect(self) -> None:
        self._session = ClientSession(self.device)
        self._session.open()
        time.sleep(self.device.connect_pause)
        # One at a time, since the limit is not known yet.
        self._max_read, self._max_written = (_limit(self._ask(node)) for node in _LIMITS)
        self._namespaces, self._output_types = None, {}
        self._find_nodes()

    def disconnect(self) -> None:
        if self._session:
            self._session.close()
        self._session = None

    def read_inputs(self) -> RawValues:
        if self._inputs.missing:  # a server that is starting up adds its namespaces one by one
            self._find_nodes()
        return self._read(self._inputs)[0]

    def read_outputs(self) -> RawValues:
        if self._outputs.missing:
            self._find_nodes()
        reading, types = self._read(self._outputs)
        for position, kind in types.items():
            if problem := self._adopt_type(position, kind):
                reading.numbers[position], reading.problems[position] = math.nan, problem
        return reading

    def read_only_outputs(self) -> Problems:
        found = self._outputs.found.items()
        levels = {position: ua.ReadValueId(node.NodeId, ua.AttributeIds.UserAccessLevel) for position, node in found}
        reading, _ = self._read(_Nodes(levels, self._outputs.missing))
        return {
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
                problems[position] = "the node could not be read, so its type is unknown"
            elif kind in _INTEGERS and number not in _INTEGERS[kind]:
                problems[position] = f"{number} does not fit the node, which holds {kind.name}"
            else:
                # The value alone: Siemens servers refuse a write that carries a status or a timestamp.
                value = ua.DataValue(ua.Variant(number, kind), StatusCode=None)
                values[position] = ua.WriteValue(
                    self._outputs.found[position].NodeId, ua.AttributeIds.Value, None, value
                )
        for positions, batch in _batches(values, self._max_written):
            try:
                statuses = zip(positions, self._session.write(batch), strict=True)
                problems.update(
                    (position, _explain(status.name)) for position, status in statuses if not status.is_good()
                )
            except ServiceRefused as refusal:
                problems.update(_for_each(positions, refusal))
        return problems

    def _ask(self, standard_node: int) -> object:
        assert self._session
        return _content(self._session.read([_value_of(ua.NodeId(standard_node))])[0])

    def _find_nodes(self) -> None:
        answer = self._ask(ua.ObjectIds.Server_NamespaceArray)
        known = [str(uri) for uri in answer] if isinstance(answer, list) else []
        if known != self._namespaces:
            self._namespaces = known
            self._inputs, self._outputs = _resolve(self._input_tags, known), _resolve(self._output_tags, known)

    def _read(self, nodes: _Nodes) -> tuple[RawValues, dict[int, ua.VariantType]]:
        assert self._session
        reading = RawValues([math.nan] * (len(nodes.found) + len(nodes.missing)), dict(nodes.missing))
        types = {}
        for positions, batch in _batches(nodes.found, self._max_read):
            try:
                results = self._session.read(batch)
            except ServiceRefused as refusal:
                reading.problems.update(_for_each(positions, refusal))
                continue
            for position, result in zip(positions, results, strict=True):
                status, content = result.StatusCode, _content(result)
                if status is not None and not status.is_good():
                    reading.problems[position] = _explain(status.name)
                    if not status.is_uncertain():
                        continue
                if isinstance(content, int | float):
                    reading.numbers[position], types[position] = content, result.Value.VariantType
                else:
                    reading.problems[position] = f"the node holds {_describe(result)}, and not a number"
        return reading, types

    def _adopt_type(self, position: int, kind: ua.VariantType) -> str | None:
        """A server takes only a node's exact type. The tag's may differ from that in width, but not in kind."""
        tag = self._output_tags[position]
        if tag.type == "bool":
            fits = kind == ua.VariantType.Boolean
        elif TYPES[tag.type].whole:
            fits = kind in _INTEGERS
        else:
            fits = kind in _FLOATS and max(map(abs, tag.raw or tag.range or (0,))) <= TYPES[_FLOATS[kind]].highest
        if not fits:
            return f"the node holds {kind.name}, which does not fit the tag's type, {tag.type}"
        if kind in _FLOATS and self._output_types.get(position) != kind:
            self.output_codecs[position] = Codec(tag.model_copy(update={"type": _FLOATS[kind]}), self.device)
        self._output_types[position] = kind
        return None


def _resolve(tags: Sequence[Tag], namespaces: list[str]) -> _Nodes:
    nodes = _Nodes({}, {})
    for position, tag in enumerate(tags):
        address: NodeAddress = parse_node(tag.address)
        if isinstance(address.namespace, int):
            nodes.found[position] = _value_of(ua.NodeId(address.identifier, address.namespace))
        elif address.namespace in namespaces:
            nodes.found[position] = _value_of(ua.NodeId(address.identifier, namespaces.index(address.namespace)))
        else:
            advice = suggest(address.namespace, namespaces)
            nodes.missing[position] = f"the server has no namespace '{address.namespace}'; {advice}"
    return nodes


def _value_of(node: ua.NodeId) -> ua.ReadValueId:
    return ua.ReadValueId(node, ua.AttributeIds.Value)


def _content(result: ua.DataValue) -> object:
    return result.Value.Value if result.Value is not None else None


def _describe(result: ua.DataValue) -> str:
    content = _content(result)
    return "no value" if content is None else "an array" if isinstance(content, list) else result.Value.VariantType.name


def _limit(stated: object) -> int:
    return stated if isinstance(stated, int) and stated > 0 else _MAX_NODES


def _batches(items: dict[int, T], size: int) -> Iterator[tuple[list[int], list[T]]]:
    positions, values = list(items), list(items.values())
    for first in range(0, len(items), size):
        yield positions[first : first + size], values[first : first + size]


def _explain(status: str) -> str:
    return f"the server says {status}" + (f": {_HINTS[status]}" if status in _HINTS else "")


def _for_each(positions: list[int], refusal: ServiceRefused) -> Problems:
    if refusal.status.startswith(_FATAL):
        raise refusal
    return dict.fromkeys(positions, _explain(refusal.status))
