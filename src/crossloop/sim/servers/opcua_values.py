"""The value of a simulated node, put together from the tags at it: a number, an array or a structure.

Tags with an `index` make an array that is as long as they need, and tags with a `member` make a structure. An element
that no tag names is 0.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua.ua_binary import Primitives, pack_uatype

from crossloop.config.protocols.opcua import PartPath, part_path
from crossloop.config.tag_types import TYPES
from crossloop.config.tags import Tag
from crossloop.errors import InputError

_MAX_NUMBERS = 10_000  # in one node
_MAX_DEPTH = 16
_BY_CODE = {"b": "SByte", "B": "Byte", "h": "Int16", "H": "UInt16", "i": "Int32", "I": "UInt32", "q": "Int64"}
_BY_CODE |= {"Q": "UInt64", "f": "Float", "d": "Double"}


class Number(NamedTuple):
    kind: Any
    """Its VariantType."""


class Array(NamedTuple):
    length: int
    element: "Shape"


class Structure(NamedTuple):
    type_name: str
    members: dict[str, "Shape"]

    @property
    def encoding(self) -> Any:
        return ua.NodeId(f"{self.type_name}.DefaultBinary", 1)


Shape = Number | Array | Structure


class NodeValue:
    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self.tags: dict[PartPath, list[str]] = {}
        """The tags at each place in the value. The first gives the place its type and its number."""
        for name, tag in tags.items():
            self.tags.setdefault(part_path(tag.index, tag.member), []).append(name)
        self.name = next(iter(tags))
        kinds = {path: _variant_type(tags[names[0]]) for path, names in self.tags.items()}
        try:
            self.shape = _shape(kinds, f"{self.name}.Type")
        except ValueError as error:
            listed = ", ".join(f"'{name}'" for name in list(tags)[:5])
            raise InputError(f"{tags[self.name].address} cannot be served for {listed}: {error}") from None

    def names_at(self, elements: range | None) -> list[str]:
        """The tags that give the numbers of these elements, or of the whole value."""
        return [names[0] for path, names in self.tags.items() if elements is None or path[0] in elements]

    def variant(self, numbers: Mapping[str, float], elements: range | None) -> Any:
        """The value or some of its elements, from the numbers of `names_at`."""

        def number_at(path: PartPath) -> float:
            return numbers[self.tags[path][0]] if path in self.tags else 0

        if not isinstance(self.shape, Array):
            return ua.Variant(_content(self.shape, (), number_at), kind_of(self.shape))
        wanted = range(self.shape.length) if elements is None else elements
        return ua.Variant([_content(self.shape.element, (n,), number_at) for n in wanted], kind_of(self.shape))


def kind_of(shape: Shape) -> Any:
    if isinstance(shape, Array):
        return kind_of(shape.element)
    return shape.kind if isinstance(shape, Number) else ua.VariantType.ExtensionObject


def data_type_of(shape: Shape) -> Any:
    if isinstance(shape, Array):
        return data_type_of(shape.element)
    return ua.NodeId(shape.kind.value) if isinstance(shape, Number) else ua.NodeId(shape.type_name, 1)


def rank_of(shape: Shape) -> Any:
    return ua.ValueRank.OneDimension if isinstance(shape, Array) else ua.ValueRank.Scalar


def definitions(shape: Shape) -> dict[Any, Any]:
    """The StructureDefinition of each structure in a shape, by the node id of its type."""
    if not isinstance(shape, Structure):
        return definitions(shape.element) if isinstance(shape, Array) else {}
    fields = [
        ua.StructureField(Name=name, DataType=data_type_of(member), ValueRank=rank_of(member))
        for name, member in shape.members.items()
    ]
    own = ua.StructureDefinition(shape.encoding, ua.NodeId(ua.ObjectIds.Structure), ua.StructureType.Structure, fields)
    inner = {node: one for member in shape.members.values() for node, one in definitions(member).items()}
    return {data_type_of(shape): own, **inner}


def _variant_type(tag: Tag) -> Any:
    return ua.VariantType["Boolean" if tag.type == "bool" else _BY_CODE[TYPES[tag.type].code]]


def _shape(kinds: dict[PartPath, Any], type_name: str, room: int = _MAX_NUMBERS) -> Shape:
    """The shape that has a number of each kind at its path, and at most `room` numbers in each of its members."""
    steps = list(dict.fromkeys(path[0] if path else None for path in kinds))
    if max(map(len, kinds)) > _MAX_DEPTH:
        raise ValueError(f"its parts are nested more than {_MAX_DEPTH} deep")
    if len(set(map(type, steps))) > 1:
        raise ValueError(
            "they disagree on whether it holds a number, an array or a structure; see `index` and `member`"
        )
    if steps == [None]:
        return Number(kinds[()])
    if indexes := [step for step in steps if isinstance(step, int)]:
        if (length := max(indexes) + 1) > room:
            raise ValueError(f"the simulator's arrays hold at most {_MAX_NUMBERS} numbers")
        inner = {path[1:]: kind for path, kind in kinds.items()}
        if any(inner[path[1:]] != kind for path, kind in kinds.items()):
            raise ValueError("the elements of an array must all have the same `type`")
        return Array(length, _shape(inner, type_name, room // length))
    members = {
        str(step): _shape({path[1:]: kinds[path] for path in kinds if path[0] == step}, f"{type_name}.{step}", room)
        for step in steps
    }
    return Structure(type_name, members)


def _content(shape: Shape, path: PartPath, number_at: Callable[[PartPath], float]) -> Any:
    if isinstance(shape, Structure):
        return ua.ExtensionObject(TypeId=shape.encoding, Body=_encode(shape, path, number_at))
    return bool(number_at(path)) if kind_of(shape) == ua.VariantType.Boolean else number_at(path)


def _encode(shape: Shape, path: PartPath, number_at: Callable[[PartPath], float]) -> bytes:
    """OPC 10000-6, 5.2.5 and 5.2.6."""
    if isinstance(shape, Number):
        return bytes(pack_uatype(shape.kind, _content(shape, path, number_at)))
    if isinstance(shape, Array):
        elements = (_encode(shape.element, (*path, n), number_at) for n in range(shape.length))
        return b"".join([Primitives.Int32.pack(shape.length), *elements])
    return b"".join(_encode(member, (*path, name), number_at) for name, member in shape.members.items())
