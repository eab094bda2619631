"""Decodes a server's own structures (OPC 10000-6, 5.2.6 to 5.2.8) by the definitions that it gives for their types.

asyncua would do this by running source code that it generates from the server's names, and would register the classes
for the whole process under node ids that mean something else on another server.
"""

import dataclasses
import math
from typing import NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, unpack_uatype

from crossloop.drivers.opcua.renewal import RenewedSession
from crossloop.drivers.opcua.statuses import ServiceRefused

_MAX_DEPTH = 16  # of structures in structures, and of subtypes
_MAX_TYPES = 200  # for one structure
_BUILT_IN = {number: ua.VariantType(number) for number in range(1, 26)}
_BUILT_IN |= dict.fromkeys((ua.ObjectIds.Number, ua.ObjectIds.Integer, ua.ObjectIds.UInteger), ua.VariantType.Variant)
_BUILT_IN[ua.ObjectIds.Enumeration] = ua.VariantType.Int32
_KINDS = (ua.StructureType.Structure, ua.StructureType.StructureWithOptionalFields, ua.StructureType.Union)
_OWN_NODE = "have the server offer the member as a node of its own"
_UNDEFINED = f"the server does not define the structure in a form that crossloop can read; {_OWN_NODE}"


class Unreadable(Exception):
    """A tag's number cannot be taken from its node's value. The message is for a person."""


class _Field(NamedTuple):
    name: str
    layout: "_Layout | ua.VariantType"
    rank: int
    optional: bool


class _Layout(NamedTuple):
    kind: ua.StructureType
    fields: list[_Field]
    encoding: ua.NodeId


class Structures:
    """The structures of one connection. The server is asked for each definition once."""

    def __init__(self, session: RenewedSession) -> None:
        self._session = session
        self._by_encoding: dict[ua.NodeId, _Layout | None] = {}
        self._by_type: dict[ua.NodeId, _Layout | ua.VariantType] = {}
        self._types_left = 0

    def members(self, value: object, node: ua.NodeId) -> dict[str, object] | None:
        """The members of a value that was read from `node`, by name. None if it is no structure."""
        if isinstance(value, dict):
            return value
        if not isinstance(value, ua.ExtensionObject):  # asyncua has decoded the standard's own structures.
            if type(value) not in ua.typeid_by_extension_objects:
                return None
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}  # type: ignore[arg-type]
        if value.Body is None:
            raise Unreadable("the structure is empty")
        if value.TypeId not in self._by_encoding:
            self._by_encoding[value.TypeId] = self._learn(value.TypeId, node)
        if (layout := self._by_encoding[value.TypeId]) is None:
            raise Unreadable(_UNDEFINED)
        body = Buffer(value.Body)
        try:
            members = _decode_structure(layout, body)
        except Exception:  # asyncua may raise anything for bytes that it cannot decode.
            members = None
        if members is None or len(body):
            raise Unreadable(f"the structure does not fit the server's own definition of it; {_OWN_NODE}")
        return members

    def _learn(self, encoding: ua.NodeId, node: ua.NodeId) -> _Layout | None:
        self._types_left = _MAX_TYPES
        try:
            # Small servers leave out the nodes of encodings.
            data_type = self._session.current.source_of(encoding, ua.ObjectIds.HasEncoding)
            layout = self._layout(data_type or self._attribute(node, ua.AttributeIds.DataType), 0)
        except Unreadable:
            return None
        except ServiceRefused as refusal:
            refusal.for_each_node()
            return None
        # The node's own type may be only a base of the value's.
        known = isinstance(layout, _Layout) and (data_type is not None or layout.encoding in (encoding, ua.NodeId()))
        return layout if known else None

    def _layout(self, data_type: object, depth: int) -> _Layout | ua.VariantType:
        if not isinstance(data_type, ua.NodeId):
            raise Unreadable
        if data_type.NamespaceIndex == 0 and data_type.Identifier in _BUILT_IN:
            return _BUILT_IN[data_type.Identifier]
        if data_type not in self._by_type:
            self._types_left -= 1
            if depth > _MAX_DEPTH or self._types_left < 0:
                raise Unreadable
            self._by_type[data_type] = self._look_up(data_type, depth + 1)
        return self._by_type[data_type]

    def _look_up(self, data_type: ua.NodeId, depth: int) -> _Layout | ua.VariantType:
        definition = self._attribute(data_type, ua.AttributeIds.DataTypeDefinition)
        if not isinstance(definition, ua.StructureDefinition):
            # An enumeration, or another name for a built-in type, is encoded as the type that it derives from.
            base = self._layout(self._session.current.source_of(data_type, ua.ObjectIds.HasSubtype), depth)
            if isinstance(base, _Layout) or base == ua.VariantType.ExtensionObject:
                raise Unreadable
            return base
        if definition.StructureType not in _KINDS or not definition.Fields:
            raise Unreadable
        fields = [
            _Field(field.Name or "", self._layout(field.DataType, depth), field.ValueRank, field.IsOptional)
            for field in definition.Fields
        ]
        return _Layout(definition.StructureType, fields, definition.DefaultEncodingId)

    def _attribute(self, node: ua.NodeId, attribute: int) -> object:
        (result,) = self._session.read([ua.ReadValueId(node, attribute)])
        return None if result.Value is None else result.Value.Value


def _decode_structure(layout: _Layout, body: Buffer) -> dict[str, object]:
    """A member that is left out of this value is None."""
    present = layout.fields
    if layout.kind == ua.StructureType.Union:
        chosen = Primitives.UInt32.unpack(body)
        present = [layout.fields[chosen - 1]] if chosen else []
    elif layout.kind == ua.StructureType.StructureWithOptionalFields:
        mask = Primitives.UInt32.unpack(body)
        optional = [field.name for field in layout.fields if field.optional]
        present = [field for field in present if not field.optional or mask >> optional.index(field.name) & 1]
    absent: dict[str, object] = dict.fromkeys(field.name for field in layout.fields)
    return absent | {field.name: _decode_field(field, body) for field in present}


def _decode_field(field: _Field, body: Buffer) -> object:
    if field.rank < 1:
        return _decode_one(field.layout, body)
    count = Primitives.Int32.unpack(body)
    if field.rank > 1:  # That was the number of dimensions. Their lengths follow, and then all the elements.
        count = math.prod(max(Primitives.Int32.unpack(body), 0) for _ in range(count)) if count > 0 else 0
    elements = [_decode_one(field.layout, body) for _ in range(count)]
    return elements if field.rank == 1 else [elements]


def _decode_one(layout: _Layout | ua.VariantType, body: Buffer) -> object:
    if isinstance(layout, _Layout):
        return _decode_structure(layout, body)
    value = unpack_uatype(layout, body)
    return value.Value if isinstance(value, ua.Variant) else value
