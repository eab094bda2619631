"""Takes a tag's number from its node's value, which may be an array or a structure, or says which key would help."""

import math
import re
from typing import NamedTuple

from asyncua import ua

from crossloop.config.protocols.opcua import PartPath, part_path
from crossloop.config.tag_types import TYPES
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.opcua.renewal import RenewedSession
from crossloop.drivers.opcua.statuses import explain, has_value, name_of
from crossloop.drivers.opcua.structures import Structures, Unreadable
from crossloop.errors import suggest

_MEMBERS_SHOWN = 8
_MATRIX = "an array of several dimensions; have the server offer the element as a node of its own"
_LOOKS_LIKE_ELEMENT = re.compile(r"(.+)\[([0-9]+)\]")
_LOOKS_LIKE_MEMBER = re.compile(r'(.+;s=.+)\."?([^."]+)"?')


class Part(NamedTuple):
    """What to read for a tag, and where its number is in the reply."""

    item: ua.ReadValueId
    element: int | None = None
    """Its index is sent as the IndexRange, so that the reply holds this element alone."""
    members: PartPath = ()
    address: str = ""
    bcd: Codec | None = None
    """The codec of a tag whose node holds decimal digits in an integer."""


def part_of(node: ua.NodeId, tag: Tag, codec: Codec) -> Part:
    item = ua.ReadValueId(node, ua.AttributeIds.Value, None if tag.index is None else str(tag.index))
    return Part(item, tag.index, part_path(None, tag.member), tag.address, codec if TYPES[tag.type].bcd else None)


def from_bcd(codec: Codec, word: float) -> float:
    """The number whose digits a node holds. NaN if it holds something else."""
    bits = 8 * codec.size
    if not isinstance(word, int) or not -(2 ** (bits - 1)) <= word < 2**bits:
        return math.nan
    return codec.unpack((word % 2**bits).to_bytes(codec.size))


def to_bcd(codec: Codec, number: float) -> int:
    return int.from_bytes(codec.pack(number))


def explain_status(part: Part, status: str) -> str:
    """A node id that is unknown may have been meant as a part of another node."""
    problem = explain(status)
    if status == "BadNodeIdUnknown" and part.element is None and not part.members:
        if match := _LOOKS_LIKE_ELEMENT.fullmatch(part.address):
            return f"{problem}; for an element of an array, give address = '{match[1]}' and `index` = {match[2]}"
        if match := _LOOKS_LIKE_MEMBER.fullmatch(part.address):
            return f"{problem}; for a member of a structure, give address = '{match[1]}' and `member` = '{match[2]}'"
    return problem


class Parts:
    """What one connection has shown of a server's arrays and structures."""

    def __init__(self, session: RenewedSession) -> None:
        self._session, self._structures = session, Structures(session)
        self._indexed: set[tuple[ua.NodeId, int]] = set()

    def number(self, part: Part, value: ua.Variant | None) -> float:
        """Raises Unreadable if the value has no number there."""
        content = None if value is None else value.Value
        if part.element is not None and content is not None:
            content = self._element(part, part.element, content)
        for depth, step in enumerate(part.members):
            content = self._step(part, content, step, part.members[:depth])
        if isinstance(content, int | float):
            return from_bcd(part.bcd, content) if part.bcd else content
        holder = _holder(part, part.members)
        if content is None:
            raise Unreadable(f"{holder} holds no value, and not a number")
        if isinstance(content, list):
            raise Unreadable(_explain_array(part, content, part.members))
        if (members := self._structures.members(content, part.item.NodeId)) is not None:
            names = [_format((*part.members, name)) for name in members]
            shown = ", ".join(names[:_MEMBERS_SHOWN]) + (", ..." if len(names) > _MEMBERS_SHOWN else "")
            raise Unreadable(f"{holder} holds a structure; give `member`, one of: {shown}")
        kind = "something else than" if part.members or value is None else f"{value.VariantType.name}, and not"
        raise Unreadable(f"{holder} holds {kind} a number")

    def _element(self, part: Part, index: int, content: object) -> object:
        """A server that ignores the IndexRange gives the whole value, which a short reply alone does not show."""
        node = part.item.NodeId
        if isinstance(content, list) and len(content) != 1:
            return _pick(content, index, "the array")
        if (node, index) not in self._indexed:
            (whole,) = self._session.read([ua.ReadValueId(node, ua.AttributeIds.Value)])
            # If the whole cannot be read, as when it is too long, then the reply was a part.
            if whole.StatusCode is None or has_value(name_of(whole.StatusCode.value)):
                if whole.Value is None or not isinstance(whole.Value.Value, list):
                    raise Unreadable("the node holds no array; leave out `index`")
                _pick(whole.Value.Value, index, "the array")
            self._indexed.add((node, index))
        return content[0] if isinstance(content, list) else content

    def _step(self, part: Part, content: object, step: int | str, so_far: PartPath) -> object:
        holder = _holder(part, so_far)
        if content is None:
            raise Unreadable(f"{holder} holds no value")
        if isinstance(step, int):
            if not isinstance(content, list):
                raise Unreadable(f"{holder} holds no array; check `member`")
            return _pick(content, step, holder)
        if isinstance(content, list):
            raise Unreadable(_explain_array(part, content, so_far))
        if (members := self._structures.members(content, part.item.NodeId)) is None:
            raise Unreadable(f"{holder} holds no structure; {'check' if so_far else 'leave out'} `member`")
        if step not in members:
            raise Unreadable(f"{holder} has no `member` '{step}'; {suggest(step, members)}")
        return members[step]


def _pick(elements: list[object], index: int, holder: str) -> object:
    if elements and isinstance(elements[0], list):
        raise Unreadable(f"{holder} is {_MATRIX}")
    if index >= len(elements):
        raise Unreadable(
            f"{holder} has {len(elements)} elements, and so none with the `index` {index}, counting from 0"
        )
    return elements[index]


def _explain_array(part: Part, elements: list[object], path: PartPath) -> str:
    holder = _holder(part, path)
    if (elements and isinstance(elements[0], list)) or (part.element is not None and not path):
        return f"{holder if path else 'the node'} holds {_MATRIX}"
    if path:
        return f"{holder} holds an array; give the element in `member`, as in {_format((*path, 0))}"
    return f"the node holds an array; give `index`, from 0 to {max(len(elements) - 1, 0)}"


def _holder(part: Part, path: PartPath) -> str:
    return f"the member {_format(path)}" if path else "the node" if part.element is None else "the element"


def _format(path: PartPath) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).removeprefix(".")
