"""The declarations in an STL or SCL source: data types and data blocks. Start values and code are passed over.

source  = { TYPE name header struct END_TYPE | DATA_BLOCK name header body [ BEGIN ... ] END_DATA_BLOCK | code }
body    = struct | { VAR members END_VAR } | name
struct  = STRUCT members END_STRUCT
members = { name { , name } [ AT name ] : type [ := value ] [ ; ] }
type    = struct | ARRAY [ low .. high { , low .. high } ] OF type | STRING [ length ] | name
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from crossloop.formats.tag_lists.s7_types import BITS
from crossloop.formats.tag_lists.source_tokens import Tokens

DEEPEST = 32  # STEP 7 allows 8 levels of structures, and TIA Portal 26.

_CODE_BLOCKS = ("FUNCTION", "FUNCTION_BLOCK", "ORGANIZATION_BLOCK")
_NUMBERED = ("DB", "UDT", "FB", "SFB", "FC", "OB")
_HEADER_FIELDS = ("AUTHOR", "FAMILY", "NAME", "VERSION")
_HEADER_FLAGS = ("KNOW_HOW_PROTECT", "NON_RETAIN", "RETAIN", "UNLINKED", "READ_ONLY", "CODE_VERSION1", "STANDARD")
_OPTIMISED = re.compile(r"S7_Optimized_Access\s*:=\s*'TRUE'", re.IGNORECASE)
_DEFAULT_STRING_LENGTH = 254
_MAX_DIMENSIONS = 6
_LONGEST_NAME = 128


class Elementary(NamedTuple):
    name: str
    bits: int


class Named(NamedTuple):
    """A UDT or a function block, to be looked up."""

    name: str


class Unsized(NamedTuple):
    reason: str


@dataclass(frozen=True)
class Array:
    dimensions: tuple[range, ...]
    element: "DataType"


@dataclass(frozen=True)
class Member:
    name: str
    type: "DataType"
    comment: str
    overlay: bool
    """Declared with AT: another view of bytes that are already there."""


@dataclass(frozen=True)
class Struct:
    members: tuple[Member, ...]


DataType = Elementary | Named | Unsized | Array | Struct


class DataBlock(NamedTuple):
    name: str
    body: DataType
    optimised: bool
    symbolic: bool
    """Its name is in quotes. Even "DB10" is then only a name, which any block may have."""


@dataclass
class Declarations:
    """Of all the sources in one import, since a UDT may stand in a file of its own."""

    types: dict[str, DataType] = field(default_factory=dict)
    """By name in lower case."""
    blocks: list[DataBlock] = field(default_factory=list)
    code: list[str] = field(default_factory=list)


def read_source(text: str, file: str, found: Declarations) -> None:
    tokens = Tokens(text, file)
    while tokens.peek().kind != "end":
        keyword = tokens.take().keyword
        if keyword == "TYPE":
            _data_type(tokens, found)
        elif keyword == "DATA_BLOCK":
            found.blocks.append(_data_block(tokens))
        elif keyword in _CODE_BLOCKS:
            found.code.append(_block_name(tokens))
            tokens.skip_past(f"END_{keyword}")
        elif keyword in ("END_TYPE", "END_DATA_BLOCK"):
            tokens.fail(f"the {keyword} above has no {keyword.removeprefix('END_')}")


def _data_type(tokens: Tokens, found: Declarations) -> None:
    name = _block_name(tokens)
    tokens.accept(":")
    _header(tokens)
    declared = _type(tokens, depth=0)
    if _shape(found.types.setdefault(name.lower(), declared)) != _shape(declared):
        tokens.fail(f"the type {name} is declared a second time, and differently")
    tokens.accept(";")
    tokens.expect("END_TYPE")


def _shape(declared: DataType) -> object:
    """What is left of a type without its comments."""
    if isinstance(declared, Struct):
        return [(member.name, _shape(member.type)) for member in declared.members]
    return (declared.dimensions, _shape(declared.element)) if isinstance(declared, Array) else declared


def _data_block(tokens: Tokens) -> DataBlock:
    symbolic, name = tokens.peek().kind == "quoted", _block_name(tokens)
    optimised = bool(_OPTIMISED.search(_header(tokens)))
    body: DataType
    if tokens.peek().keyword in ("VAR", "BEGIN", "END_DATA_BLOCK"):
        members: list[Member] = []
        while tokens.accept("VAR"):
            while tokens.peek(1).keyword != ":" and tokens.accept("RETAIN", "NON_RETAIN", "DB_SPECIFIC"):
                pass
            members += _members(tokens, "END_VAR", depth=1)
        body = Struct(tuple(members))
    else:
        body = _type(tokens, depth=0)
    tokens.accept(";")
    if tokens.peek().keyword not in ("BEGIN", "END_DATA_BLOCK"):
        tokens.unexpected("BEGIN")
    while not tokens.accept("END_DATA_BLOCK"):
        if tokens.peek().kind == "end" or tokens.peek().keyword == "DATA_BLOCK":
            tokens.unexpected("END_DATA_BLOCK")
        tokens.take()
    return DataBlock(name, body, optimised, symbolic)


def _header(tokens: Tokens) -> str:
    """Pass over a block's properties, and give its attributes."""
    attributes = []
    while True:
        token = tokens.peek()
        if token.kind == "attributes":
            attributes.append(tokens.take().text)
        elif token.keyword in _HEADER_FIELDS and tokens.peek(1).keyword == ":":
            while (rest := tokens.peek()).line == token.line and rest.kind not in ("end", "attributes"):
                if rest.keyword in ("STRUCT", "VAR"):
                    break
                tokens.take()
        elif not tokens.accept(*_HEADER_FLAGS, ";"):
            return "".join(attributes)


def _name(tokens: Tokens, what: str) -> str:
    if not tokens.peek().is_name:
        tokens.unexpected(what)
    if len(tokens.peek().name) > _LONGEST_NAME:
        tokens.fail(f"a name is longer than the limit of {_LONGEST_NAME} characters")
    return tokens.take().name


def _block_name(tokens: Tokens, what: str = "the block's name") -> str:
    """`DB 10`, `DB10` and `db10` are the same."""
    if tokens.peek().keyword in _NUMBERED and tokens.peek(1).kind == "number":
        return tokens.take().keyword + tokens.take().text[:_LONGEST_NAME]
    if tokens.peek().kind == "word" and tokens.peek().keyword.rstrip("0123456789") in _NUMBERED:
        return _name(tokens, what).upper()
    return _name(tokens, what)


def _members(tokens: Tokens, end: str, depth: int) -> list[Member]:
    members = []
    while not tokens.accept(end):
        if tokens.accept(";"):
            continue
        first_line, names = tokens.peek().line, [_name(tokens, f"a name or {end}")]
        while tokens.accept(","):
            names.append(_name(tokens, "a name"))
        _skip_attributes(tokens)
        if overlay := tokens.accept("AT"):
            _name(tokens, "a name")
            _skip_attributes(tokens)
        tokens.expect(":")
        declared = _type(tokens, depth)
        if tokens.accept(":="):
            _skip_value(tokens, end)
        lines = [first_line] if isinstance(declared, Struct) else [first_line, tokens.peek(-1).line]
        comment = next((tokens.comments[line] for line in lines if line in tokens.comments), "")
        members += [Member(name, declared, comment, overlay) for name in names]
    return members


def _skip_attributes(tokens: Tokens) -> None:
    while tokens.peek().kind == "attributes":
        tokens.take()


def _skip_value(tokens: Tokens, end: str) -> None:
    """Up to the semicolon or, where that is left out, to a new line that does not carry on a list."""
    brackets = 0
    while (token := tokens.peek()).kind != "end" and token.keyword not in (";", end):
        last = tokens.peek(-1)
        if not brackets and token.line > last.line and last.keyword not in (",", ":=") and token.keyword != ",":
            return
        # Passing over a declaration would shift every offset after it.
        if token.keyword == ":":
            tokens.unexpected("the end of the start value")
        brackets += (token.keyword in ("(", "[")) - (token.keyword in (")", "]"))
        tokens.take()


def _type(tokens: Tokens, depth: int) -> DataType:
    if depth > DEEPEST:
        tokens.fail(f"structures and arrays are nested deeper than the limit of {DEEPEST}")
    keyword = tokens.peek().keyword
    if tokens.accept("STRUCT"):
        _skip_attributes(tokens)
        return Struct(tuple(_members(tokens, "END_STRUCT", depth + 1)))
    if tokens.accept("ARRAY"):
        return _array(tokens, depth)
    if tokens.accept("STRING", "WSTRING"):
        return _string(tokens, keyword)
    if tokens.accept(*BITS):
        return Elementary(keyword, BITS[keyword])
    return Named(_block_name(tokens, "a data type"))


def _array(tokens: Tokens, depth: int) -> DataType:
    bounds = _bracketed(tokens)
    tokens.expect("OF")
    element = _type(tokens, depth + 1)
    pairs = [re.fullmatch(r"([+-]?[0-9]{1,10})\.\.([+-]?[0-9]{1,10})", part) for part in bounds.split(",")]
    dimensions = tuple(range(int(pair[1]), int(pair[2]) + 1) for pair in pairs if pair)
    if len(dimensions) < len(pairs):
        return Unsized(f"the bounds [{bounds[:80]}] are not plain numbers")
    if not all(dimensions) or len(dimensions) > _MAX_DIMENSIONS:
        return Unsized(f"the bounds [{bounds[:80]}] are not 1 to {_MAX_DIMENSIONS} rising pairs")
    return Array(dimensions, element)


def _string(tokens: Tokens, keyword: str) -> DataType:
    length = _bracketed(tokens) if tokens.peek().keyword == "[" else str(_DEFAULT_STRING_LENGTH)
    if not re.fullmatch(r"[0-9]{1,5}", length):
        return Unsized(f"the length [{length[:80]}] is not a plain number")
    # Two more cells hold the greatest and the present length.
    return Elementary(keyword, (int(length) + 2) * (16 if keyword == "WSTRING" else 8))


def _bracketed(tokens: Tokens) -> str:
    tokens.expect("[")
    inside = []
    while not tokens.accept("]"):
        if tokens.peek().kind == "end" or tokens.peek().keyword in (";", ":", "OF"):
            tokens.unexpected("']'")
        inside.append(tokens.take().text)
    return "".join(inside)
