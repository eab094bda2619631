"""The `[decouplers.NAME]` tables of a project."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from crossloop.blocks.core.delay_line import MAX_SAMPLES
from crossloop.blocks.core.term import MAX_ORDER, Transfer
from crossloop.blocks.decouplers import decoupler as blocks
from crossloop.blocks.decouplers.forward import Forward
from crossloop.blocks.decouplers.inner_loop import inner_loop_problem
from crossloop.blocks.decouplers.inverted import Inverted
from crossloop.blocks.decouplers.left_inverse import LeftInverse, residual_plant, volts_per_rate
from crossloop.blocks.laws.mrac import SMOOTHED, Mrac, derive_bounds
from crossloop.config.instance import Instance, settings, split_wires
from crossloop.config.lines import Key
from crossloop.config.loops import Loop
from crossloop.config.parameters import given_fields, table_of
from crossloop.config.schema import LOWER_CASE, Duration, Number, SignedDuration, Table
from crossloop.config.tags import Tag
from crossloop.errors import suggest

Problems = Iterator[tuple[Key, str]]
_Polynomial = Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_ORDER + 1)]
_UNITY = Transfer((1.0,), (1.0,))
_TANK_HEIGHT = 20.0


class Term(Table):
    """gain·(lead·s + 1)/(lag·s + 1), or num/den, with a dead time."""

    to: str
    """The mv that it is added to."""
    source: str = Field(alias="from")
    """The mv whose loop drives it."""
    gain: Number | None = None
    lead: SignedDuration = 0.0
    lag: SignedDuration = 0.0
    num: _Polynomial | None = None
    """In descending powers of s."""
    den: _Polynomial | None = None
    all_pass: SignedDuration = 0.0
    """T of a further factor (1 − T·s)/(1 + T·s)."""
    delay: SignedDuration = 0.0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        polynomials = (self.num is not None) + (self.den is not None)
        if (polynomials, self.gain is None) not in ((0, False), (2, True)) or (polynomials and (self.lead or self.lag)):
            raise ValueError("needs gain (with lead and lag if any), or else both num and den")
        return self

    def transfer(self) -> Transfer:
        gain = self.gain or 0.0
        num = np.polymul(self.num or (gain * self.lead, gain), (-self.all_pass, 1))
        den = np.polymul(self.den or (self.lag, 1), (self.all_pass, 1))
        return Transfer(tuple(map(float, num)), tuple(map(float, den)), self.delay)


class _Group(Table):
    loops: Annotated[tuple[str, ...], Field(min_length=2, max_length=blocks.MAX_LOOPS)]
    structure: Annotated[Literal["inverted", "simplified", "static", "full", "left-inverse"], LOWER_CASE] = "inverted"


class _Terms(_Group):
    terms: tuple[Term, ...] = ()
    mv_delay: dict[str, Duration] = Field(default_factory=dict)
    """Extra dead time on an mv, after the decoupler."""


TermsTable = table_of("Decoupler", settings(blocks.Decoupler), _Terms)
LeftInverseTable = table_of("LeftInverse", settings(LeftInverse), _Group)


@dataclass(frozen=True)
class Decoupler(Instance):
    loops: tuple[str, ...]
    structure: str
    terms: tuple[Term, ...]
    mv_delay: Mapping[str, float]


def decoupler_table(data: Mapping[str, Any]) -> type[Table]:
    """Which table `data` is meant to be."""
    return LeftInverseTable if str(data.get("structure")).strip().lower() == LeftInverse.structure else TermsTable


def reference_problems(name: str, table: Any, loops: Mapping[str, Loop], tags: Mapping[str, Tag]) -> Problems:
    """What must be right before the decoupler can be made. Its loops exist."""
    key, mvs = ("decouplers", name), _mvs(table.loops, loops)
    if table.structure == LeftInverse.structure:
        if len(mvs) != 2:
            yield (*key, "loops"), "a left inverse takes two loops: that of tank 1, then that of tank 2"
        return
    seen = set()
    for index, term in enumerate(table.terms):
        for end, mv in (("to", term.to), ("from", term.source)):
            if mv not in mvs:
                yield (*key, "terms", index, end), f"'{mv}' is not an mv of this decoupler; {suggest(mv, mvs)}"
        if (term.to, term.source) in seen:
            yield (*key, "terms", index), f"there is already a term to {term.to} from {term.source}"
        seen.add((term.to, term.source))
    for mv in table.mv_delay:
        if mv not in mvs or mv not in tags:
            yield (*key, "mv_delay", mv), f"is not an mv tag of this decoupler; {suggest(mv, mvs)}"


def _mvs(names: tuple[str, ...], loops: Mapping[str, Loop]) -> list[str]:
    return [loops[name].mv or f"loops.{name}.mv" for name in names]


def make_decoupler(table: Any, loops: Mapping[str, Loop], period: float) -> Decoupler:
    known: dict[str, Any] = {"period": period, "loop_count": len(table.loops)}
    if table.structure == LeftInverse.structure:
        given = {"h1": loops[table.loops[0]].pv, "h2": loops[table.loops[1]].pv, **given_fields(table)}
        return Decoupler(LeftInverse, *split_wires(LeftInverse, given, **known), table.loops, table.structure, (), {})
    mvs = _mvs(table.loops, loops)
    diagonal = {(i, i): _UNITY for i in range(len(mvs)) if table.structure in ("simplified", "static")}
    known["terms"] = diagonal | {(mvs.index(term.to), mvs.index(term.source)): term.transfer() for term in table.terms}
    kind = Inverted if table.structure == "inverted" else Forward
    values, wires = split_wires(kind, given_fields(table), **known)
    return Decoupler(kind, values, wires, table.loops, table.structure, table.terms, table.mv_delay)


def decoupler_problems(name: str, decoupler: Decoupler, loops: Mapping[str, Loop]) -> Problems:
    key, period = ("decouplers", name), decoupler.values["period"]
    yield from decoupler.problems(key)
    for mv, delay in decoupler.mv_delay.items():
        if delay / period > MAX_SAMPLES:
            yield (*key, "mv_delay", mv), f"is above the limit of {MAX_SAMPLES:,} periods"
    faults = {index: _term_problem(term, decoupler.structure, period) for index, term in enumerate(decoupler.terms)}
    yield from (((*key, "terms", index), fault) for index, fault in faults.items() if fault)
    if any(faults.values()) or decoupler.kind is LeftInverse:
        return
    terms, mvs = decoupler.values["terms"], _mvs(decoupler.loops, loops)
    if decoupler.kind is Inverted:
        problem = inner_loop_problem(terms, mvs, period)
    else:
        problem = _forward_problem(terms, mvs, [loops[name] for name in decoupler.loops])
    if problem:
        yield (*key, "terms"), problem


def _term_problem(term: Term, structure: str, period: float) -> str | None:
    transfer = term.transfer()
    if structure == "inverted" and term.to == term.source:
        return "an inverted decoupler has no term from an mv to itself"
    if structure == "static" and (len(transfer.num) > 1 or len(transfer.den) > 1 or term.delay):
        return 'a static decoupler has gains only; use structure = "simplified"'
    if (problem := transfer.problem(period)) and term.delay < 0:
        remedy = f"an mv_delay to {term.source}" if structure == "inverted" else f"it to every term from {term.source}"
        return f"the term {problem}. Add {-term.delay:g} s of dead time as {remedy}, and adjust the terms' delays"
    return problem and f"the term {problem}"


def _forward_problem(terms: Mapping[tuple[int, int], Transfer], mvs: list[str], loops: list[Loop]) -> str | None:
    gains = np.zeros((len(mvs), len(mvs)))
    for position, term in terms.items():
        gains[position] = term.static_gain
    for i, (mv, loop) in enumerate(zip(mvs, loops, strict=True)):
        if gains[i, i] == 0:
            return f"needs a term to {mv} from {mv} with a static gain, or its loop could not move it"
        if loop.kind is Mrac and loop.values["law"] != SMOOTHED:
            return f"the loop of {mv} has a switching law, which needs the inverted structure or a left inverse"
    if abs(np.linalg.det(gains / gains.diagonal())) < 1e-9:
        return "the matrix of static gains is singular, so the loops could not be controlled apart"
    return None


def fit_loops(
    loops: Mapping[str, Loop], decouplers: Mapping[str, Decoupler], tags: Mapping[str, Tag]
) -> dict[str, Loop]:
    """The loops with what a left inverse means for them: the scale of their output, and the plant that is left."""
    tanks = {
        name: (decoupler.values, tank)
        for decoupler in decouplers.values()
        if decoupler.kind is LeftInverse
        for tank, name in enumerate(decoupler.loops, start=1)
    }
    fitted = {}
    for name, loop in loops.items():
        values = {**loop.values, "scale": volts_per_rate(*tanks[name])} if name in tanks else loop.values
        if loop.uncertainty and values["kp"]:
            height = ((loop.pv in tags and tags[loop.pv].range) or (0, _TANK_HEIGHT))[1]
            rest = residual_plant(*tanks[name], loop.uncertainty, max(height, 0)) if name in tanks else ()
            bounds = derive_bounds(values, loop.uncertainty, *rest)
            values = {**values, **{key: bound for key, bound in bounds.items() if key not in values["given_bounds"]}}
        fitted[name] = replace(loop, values=values)
    return fitted
