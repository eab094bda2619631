"""What one count of a register is worth, from a scale column or from a unit such as `0.1 V`.

Some lists multiply the register by their scale and some divide it. That is taken from the list where it shows, and
is otherwise left to the user.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from crossloop.config.number import AMBIGUOUS
from crossloop.config.tag_types import TYPES
from crossloop.formats.tag_lists.columns import Record

_NUMBER = r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]{1,2})?"
_FACTOR = re.compile(rf"([x×*]|1? ?[/÷:])? ?({_NUMBER})")
_SCALED_UNIT = re.compile(r"[x×*]? ?(0[.,][0-9]+|10*) ?([^\d\s=:.,~/-][^\d=]*|[^\d=]*[a-z][23²³]\S*)?", re.IGNORECASE)
_SPAN = re.compile(rf"({_NUMBER}) ?(?:to|\.\.\.?|…|~|-|–) ?({_NUMBER})")
_NO_SCALE = re.compile(r"|[-–/]+|n/?a|none|[x×*]? ?1([.,]0{0,2}|\.000+)?", re.IGNORECASE)
_LONGEST_UNIT = 24


class Scaling(NamedTuple):
    unit: str
    step: float | None
    """The value of one count. None if the list gives a scale that is not understood."""
    remark: str
    """What the list says of the scale or the values, for the tag's comment."""


def direction(records: Sequence[tuple[Record, str]], heading: str) -> str | None:
    """Whether the registers, each given with its tag type, are to be multiplied or divided by their scale."""
    if re.search(r"divi|teiler", heading.lower()):
        return "divide"
    factors = [(factor, record, type) for record, type in records if (factor := _factor(record["scale"])) is not None]
    if all(factor in range(-6, 7) for factor, *_ in factors):  # These may be powers of ten.
        return None
    votes = [_shown_by_span(abs(factor), record["span"], type) for factor, record, type in factors if factor]
    for way, other in ("divide", "multiply"), ("multiply", "divide"):
        if votes.count(way) > 4 * votes.count(other):
            return way
    # No maker writes 0.1 to say that a register is divided by it. A list of tens and hundreds is written both ways.
    fractions = sum(0 < abs(factor) < 1 for factor, *_ in factors)
    return "multiply" if fractions and fractions >= sum(abs(factor) > 1 for factor, *_ in factors) else None


def _factor(cell: str) -> float | None:
    match = _FACTOR.fullmatch(cell[:40].lower())
    return None if match is None or AMBIGUOUS.fullmatch(match[2]) else float(match[2].replace(",", "."))


def _shown_by_span(factor: float, span: str, type: str) -> str | None:
    """A range of 0 to 6553.5 beside a scale of 10 shows that the register is divided."""
    match = _SPAN.fullmatch(span[:60].lower())
    if match is None or factor == 1:
        return None
    largest, full = max(abs(float(end.replace(",", "."))) for end in match.groups()), TYPES[type].highest
    ends = {"divide": full / factor, "multiply": full * factor}
    return next((way for way, end in ends.items() if math.isclose(largest, end, rel_tol=0.01)), None)


def scaling(record: Record, heading: str, way: str | None) -> Scaling:
    """The row's unit and step. `way` says whether the list multiplies or divides."""
    unit, scale, remarks = record["unit"].strip("-–"), record["scale"], []
    step: float | None = 1.0
    match = _SCALED_UNIT.fullmatch(unit[:60])
    if re.search(r"de[cz]imal", heading.lower()) and re.fullmatch("[0-9]", scale):
        # Some lists mean the decimals that a display shows, so a scale in the unit goes first.
        if int(scale) and not match:
            step, remarks = 1 / 10 ** int(scale) if way == "divide" else None, [f"scale of {scale} decimals"]
    elif not _NO_SCALE.fullmatch(scale):
        step, remarks = _step(scale, way), [f"scale {scale}"]
    if match:
        own = float(match[1].replace(",", "."))
        if own != 1:
            step = own if step in (1, own) and not (own > 1 and not match[2]) else None
            remarks.append(f"in {unit}")
        unit = match[2] or ""
    elif re.match(r"0[.,][0-9]|1/10|.*[x×*/] ?10+\b", unit[:60]):
        unit, step, remarks = "", None, [*remarks, f"in {unit}"]
    elif "=" in unit or len(unit) > _LONGEST_UNIT or re.match(r"(?i)bit ?[0-9]", unit):  # the meanings of its values
        unit, remarks = "", [*remarks, unit]
    if not re.fullmatch(r"[-–0.,]*", record["offset"]):
        step, remarks = None, [*remarks, f"offset {record['offset']}"]
    if in_type := re.search(r"\(([x×*/] ?[0-9.,]+)\)", record["type"][:80]):
        step, remarks = None, [*remarks, f"scale {in_type[1]}"]
    return Scaling(unit, step, ", ".join(remarks))


def _step(scale: str, way: str | None) -> float | None:
    if not (factor := _factor(scale)) or not 1e-12 < abs(factor) < 1e12:
        return None
    if re.match(r"1? ?[/÷:]", scale):
        return 1 / factor
    return {"multiply": factor, "divide": 1 / factor}.get(way or "")


def spans(type: str, step: float) -> dict[str, list[float]]:
    """The `raw` and `range` of a tag, over all that its type holds."""
    counts = sorted(TYPES[type][1:], reverse=step < 0)
    return {"raw": counts, "range": [float(f"{count * step:.12g}") + 0.0 for count in counts]}
