"""The spelling of STL source for STEP 7 classic: constants, names, comments and statements.

STEP 7 reads a source in the Windows code page and in the mnemonics that SIMATIC Manager is set to. So all text is
reduced to ASCII, and statements are written with English mnemonics and translated on the way out.
"""

import re
import unicodedata
from itertools import count

from crossloop.config.addresses import parse_s7
from crossloop.config.tags import Tag
from crossloop.plc.fb41 import Span

_LONGEST_NAME, _LONGEST_COMMENT, _LONGEST_TITLE = 24, 80, 64
_SMALLEST_REAL, _LARGEST_REAL = 1.175495e-38, 3.402823e38
_GERMAN_OPERATIONS = {"A": "U", "AN": "UN", "A(": "U(", "AD": "UD", "JC": "SPB", "JCN": "SPBN", "JU": "SPA"}
_GERMAN_AREAS = str.maketrans("IQ", "EA")
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "ß": "ss", "°": "deg"})


def constant(value: bool | int | float) -> str:
    """A BOOL, a TIME in ms, or a REAL."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int):
        return f"T#{value}MS" if value < 1000 else _long_time(value)
    real = 0.0 if abs(value) < _SMALLEST_REAL else min(max(value, -_LARGEST_REAL), _LARGEST_REAL)
    mantissa, exponent = f"{real:.6e}".split("e")
    return f"{mantissa}e{int(exponent):+04d}"


def _long_time(milliseconds: int) -> str:
    parts = []
    for unit, size in (("D", 86_400_000), ("H", 3_600_000), ("M", 60_000), ("S", 1000), ("MS", 1)):
        whole, milliseconds = divmod(milliseconds, size)
        parts += [f"{whole}{unit}"] * bool(whole)
    return f"T#{''.join(parts)}"


def plain(text: str, longest: int = _LONGEST_COMMENT) -> str:
    """Users' text for a comment: one line of ASCII, with nothing that could open or close anything."""
    letters = unicodedata.normalize("NFKD", unicodedata.normalize("NFC", text).translate(_SPELT_OUT))
    line = " ".join("".join(each for each in letters if not unicodedata.combining(each)).split())
    return re.sub(r"[^ -~]|[\"'{};$\\*]", "?", line)[:longest].rstrip()


def identifier(text: str, taken: set[str]) -> str:
    """A variable's name that is not yet taken. The prefix keeps it clear of STL's many keywords, such as T and PV."""
    stem = "_".join(["tag", *re.findall("[A-Za-z0-9]+", plain(text))])
    endings = ("" if number == 1 else f"_{number}" for number in count(1))
    names = (stem[: _LONGEST_NAME - len(ending)].rstrip("_") + ending for ending in endings)
    name = next(name for name in names if name.lower() not in taken)
    taken.add(name.lower())
    return name


def number(tag: Tag, value: float) -> float:
    """What the PLC holds for an engineering value, before any rounding."""
    if not (tag.raw and tag.range):
        return value
    return tag.raw[0] + (value - tag.range[0]) * (tag.raw[1] - tag.raw[0]) / (tag.range[1] - tag.range[0])


def numbers(tag: Tag, span: Span) -> Span:
    return number(tag, span[0]), number(tag, span[1])


class Code:
    """The statements of a block, in networks."""

    def __init__(self, german: bool) -> None:
        self.lines: list[str] = []
        self._german, self._labels = german, count(1)

    def network(self, title: str, *comments: str) -> None:
        self.lines += ["NETWORK", f"TITLE ={plain(title, _LONGEST_TITLE)}", *(f"//{line}" for line in comments)]

    def add(self, *statements: str) -> None:
        for statement in statements:
            operation, _, operand = statement.partition(" ")
            operation = _GERMAN_OPERATIONS.get(operation, operation) if self._german else operation
            self.lines.append(f"      {operation:<6}{operand}".rstrip() + ";")

    def label(self) -> str:
        return f"M{next(self._labels):03d}"

    def mark(self, label: str) -> None:
        self.lines.append(f"{label}: NOP   0;")

    def call(self, block: str, arguments: dict[str, str]) -> None:
        self.lines.append(f"      CALL {block} (")
        self.lines += [f"           {name:<9}:= {value}," for name, value in arguments.items()]
        self.lines[-1] = self.lines[-1].removesuffix(",") + ");"

    def operand(self, tag: Tag) -> str:
        address = re.sub(r"(?<=[A-Z])(?=[0-9.]+$)", " ", str(parse_s7(tag.address)))
        return address.translate(_GERMAN_AREAS) if self._german else address

    def require(self, tag: Tag) -> None:
        """AND a switch into the result, whether it is a bit or a number."""
        if tag.type == "bool":
            self.add(f"A {self.operand(tag)}")
        else:
            self.compare(self.operand(tag), "<>D", "L#0")

    def compare(self, left: str, relation: str, right: str) -> None:
        """AND a comparison into the result. One with a NaN is false."""
        self.add("A(", f"L {left}", f"L {right}", relation, ")")

    def assign(self, tag: Tag, bit: str) -> None:
        """Copy a bit to a switch, whether that is a bit or a number."""
        if tag.type == "bool":
            self.add(f"A {bit}", f"= {self.operand(tag)}")
            return
        off = self.label()
        self.add("L 0", f"A {bit}", f"JCN {off}", "L 1")
        self.mark(off)
        self.add(f"T {self.operand(tag)}")

    def load_real(self, tag: Tag) -> None:
        self.add(f"L {self.operand(tag)}", *{"int16": ["ITD", "DTR"], "float32": []}.get(tag.type, ["DTR"]))

    def store_real(self, tag: Tag) -> None:
        self.add(*["RND"] * (tag.type != "float32"), f"T {self.operand(tag)}")

    def rescale(self, source: Span, target: Span) -> None:
        """Map the REAL in the accumulator from one span onto another."""
        slope = (target[1] - target[0]) / (source[1] - source[0])
        steps = ((source[0], "-R", 0), (slope, "*R", 1), (target[0], "+R", 0))
        for value, operation, neutral in steps if source != target else ():
            if value != neutral:
                self.add(f"L {constant(float(value))}", operation)
