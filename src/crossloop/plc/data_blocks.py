"""A data block whose members lie at the addresses of the project's tags.

In a standard DB a member has no address of its own: bits pack, a BYTE takes the next byte, and all else starts on an
even one. So the gaps between the tags are filled with spares.
"""

from collections.abc import Iterator, Mapping

from crossloop.config.addresses import parse_s7
from crossloop.config.tag_types import TYPES
from crossloop.config.tags import Tag
from crossloop.plc import stl
from crossloop.plc.outputs import raw_value

_DECLARED = {
    "bool": "BOOL",
    "int8": "BYTE",
    "uint8": "BYTE",
    "bcd16": "WORD",
    "bcd32": "DWORD",
    "int16": "INT",
    "uint16": "WORD",
    "int32": "DINT",
    "uint32": "DWORD",
    "float32": "REAL",
    "float64": "ARRAY [1 .. 8] OF BYTE",
}


def bits(tag: Tag) -> range:
    """Those that a tag takes up in its area."""
    address = parse_s7(tag.address)
    first = 8 * address.byte + address.bit
    return range(first, first + (1 if tag.type == "bool" else 8 * TYPES[tag.type].size))


def data_block(number: int, title: str, tags: Mapping[str, Tag], initial: Mapping[str, float]) -> list[str]:
    head = [f"DATA_BLOCK DB {number}", f"TITLE ={title}", "VERSION : 1.0", "", "  STRUCT"]
    return [*head, *_members(tags, initial), "  END_STRUCT ;", "BEGIN", "END_DATA_BLOCK"]


def instance_block(number: int, fb: int) -> list[str]:
    head = [f"DATA_BLOCK DB {number}", f"TITLE =Instance of FB{fb}", "VERSION : 1.0", ""]
    return [*head, f" FB {fb}", "BEGIN", "END_DATA_BLOCK"]


def _members(tags: Mapping[str, Tag], initial: Mapping[str, float]) -> Iterator[str]:
    """A tag that lies inside another, as a bit of a status word does, or on an odd byte, is covered by a spare."""
    taken: set[str] = set()
    reached = 0
    for name, tag in sorted(tags.items(), key=lambda item: (bits(item[1]).start, -len(bits(item[1])))):
        place = bits(tag)
        if place.start < reached or (len(place) > 8 and place.start % 16):
            continue
        yield from _spares(reached, place.start)
        value = f" := {_initial(tag, initial[name])}" if name in initial else ""
        comment = stl.plain(f"{parse_s7(tag.address)} {name}{_scale(tag)} {tag.comment}")
        yield f"   {stl.identifier(name, taken)} : {_DECLARED[tag.type]}{value} ;  //{comment}"
        reached = place.stop
    if (end := max(bits(tag).stop for tag in tags.values())) > reached:
        yield from _spares(reached, -(-end // 16) * 16)


def _spares(start: int, stop: int) -> Iterator[str]:
    """From one bit to another."""
    while start < stop:
        byte, bit = divmod(start, 8)
        if bit or byte == stop // 8:
            yield f"   spare_{byte}_{bit} : BOOL ;"
            start += 1
        elif byte % 2 or stop - start < 16:
            yield f"   spare_{byte} : BYTE ;"
            start += 8
        else:
            words = (stop - start) // 16
            yield f"   spare_{byte} : {f'ARRAY [1 .. {words}] OF WORD' if words > 1 else 'WORD'} ;"
            start += 16 * words


def _scale(tag: Tag) -> str:
    if not tag.range:
        return ""
    raw = f"{tag.raw[0]:g}..{tag.raw[1]:g} = " if tag.raw else ""
    return f", {raw}{tag.range[0]:g}..{tag.range[1]:g} {tag.unit}"


def _initial(tag: Tag, value: float) -> str:
    number = raw_value(tag, value)
    if tag.type in ("bool", "float32"):
        return stl.constant(bool(number) if tag.type == "bool" else float(number))
    return {"int16": "{}", "uint16": "W#16#{:X}", "int32": "L#{}"}[tag.type].format(round(number))
