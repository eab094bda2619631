"""The `[loops.NAME]` tables of a project."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, create_model, model_validator

from crossloop.blocks.catalogue import LAWS
from crossloop.blocks.laws import loop as blocks
from crossloop.blocks.laws.mrac import BOUNDS
from crossloop.blocks.laws.pid import FILTER_RATIO, SCHEDULED, Pid
from crossloop.config.instance import Instance, settings, split_wires
from crossloop.config.lines import Key
from crossloop.config.parameters import given_fields, table_of, value_type
from crossloop.config.schema import Number, Table
from crossloop.config.tags import TYPES, Tag

_COMMON = settings(blocks.Loop)
_PERCENT = (0.0, 100.0)
_BOUNDARY_SHARE = 0.002
_MAX_POINTS = 32


@dataclass(frozen=True)
class Loop(Instance):
    kind: type[blocks.Loop]
    mv: str | None
    """A tag, `loops.NAME.sp` in a cascade, or None where blocks take the loop's output on."""
    uncertainty: float | None = None
    """The share by which an MRAC's plant may be off, from which its bounds are derived."""

    @property
    def pv(self) -> str:
        return self.wires["pv", 0]

    @property
    def inner(self) -> str | None:
        """The loop whose set point this one drives."""
        cascades = self.mv and self.mv.startswith("loops.") and self.mv.endswith(".sp")
        return self.mv[len("loops.") : -len(".sp")] if self.mv and cascades else None


class _Schedule(Table):
    by: str
    """The path of the signal that the parameters depend on."""
    at: Annotated[tuple[Number, ...], Field(min_length=2, max_length=_MAX_POINTS)]
    """Its values, rising. Between them the parameters are interpolated."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        columns = {name: column for name in SCHEDULED if (column := getattr(self, name))}
        if any(left >= right for left, right in pairwise(self.at)):
            raise ValueError("each value of `at` should be above the one before")
        if not columns:
            raise ValueError("needs a list for gain, ti or td")
        for name, column in columns.items():
            if len(column) != len(self.at):
                raise ValueError(f"{name} should have a value for each of the {len(self.at)} in `at`")
        return self


_columns: dict[str, Any] = {
    name: (value_type(replace(settings(Pid)[name], length=_MAX_POINTS)), ()) for name in SCHEDULED
}
Schedule = create_model("Schedule", __base__=_Schedule, **_columns)


class _StandardForm(Table):
    hints: ClassVar = {
        "kp": "the PID is in the standard form, where it is called `gain`",
        "ki": "the PID is in the standard form: give ti = gain/ki",
        "kd": "the PID is in the standard form: give td = kd/gain",
    }


class _PidExtras(_StandardForm):
    schedule: Schedule | None = None


class _MracExtras(Table):
    uncertainty: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The share by which the plant's parameters may be off. The bounds that are left out are derived from it."""


def _law_table(name: str, base: type[Table]) -> type[Table]:
    own = {key: field for key, field in settings(LAWS[name]).items() if key not in (*_COMMON, "schedule_by")}
    return table_of(name, own, base)


class _Wiring(Table):
    hints: ClassVar = dict.fromkeys(("gain", "ti", "td", "td_filter", "sp_weight"), "it belongs inside `pid = { ... }`")

    pv: str
    """The measurement: a tag, or the path of any signal."""
    mv: str | None = None
    """A tag, or `loops.NAME.sp` for a cascade. Left out, blocks take `loops.NAME.mv` on to an output."""

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if sum(getattr(self, law) is not None for law in LAWS) != 1:
            raise ValueError('needs exactly one of pid, fopid and mrac, as in `pid = { gain = 1, ti = "10s" }`')
        return self


_laws: dict[str, Any] = {
    name: (_law_table(name, base) | None, None)
    for name, base in (("pid", _PidExtras), ("fopid", _StandardForm), ("mrac", _MracExtras))
}
LoopTable = table_of(
    "Loop",
    {key: field for key, field in _COMMON.items() if key != "pv"},
    create_model("Laws", __base__=_Wiring, **_laws),
)


def make_loops(tables: Mapping[str, Any], tags: Mapping[str, Tag], period: float) -> dict[str, Loop]:
    """Loops from their tables, with the limits that follow from the tags and from the inner loops of cascades."""
    sp_ranges = {f"loops.{name}.sp": _sp_range(table, tags) for name, table in tables.items()}
    masters = {table.mv: f"loops.{name}.mv" for name, table in tables.items()}
    return {
        name: _make_loop(table, tags, period, sp_ranges.get(table.mv), masters.get(f"loops.{name}.sp"))
        for name, table in tables.items()
    }


def _pv_range(table: Any, tags: Mapping[str, Tag]) -> tuple[float, float]:
    return (table.pv in tags and tags[table.pv].range) or (-math.inf, math.inf)


def _sp_range(table: Any, tags: Mapping[str, Tag]) -> tuple[float, float]:
    low, high = _pv_range(table, tags)
    given = given_fields(table)
    return given.get("sp_min", low), given.get("sp_max", high)


def output_range(tag: Tag) -> tuple[float, float]:
    return tag.range or (TYPES[tag.type].lowest, TYPES[tag.type].highest)


def whole_counts(tag: Tag) -> tuple[float, float]:
    """What one count is worth, and a value that is a whole count. Zeros for a float."""
    if not TYPES[tag.type].whole:
        return 0.0, 0.0
    if not (tag.raw and tag.range) or tag.raw[0] == tag.raw[1]:
        return 1.0, 0.0
    slope = (tag.range[1] - tag.range[0]) / (tag.raw[1] - tag.raw[0])
    return abs(slope), tag.range[0] - slope * tag.raw[0]


def _make_loop(
    table: Any, tags: Mapping[str, Tag], period: float, inner_range: tuple[float, float] | None, master: str | None
) -> Loop:
    law_name = next(name for name in LAWS if getattr(table, name) is not None)
    law, kind, mv_tag = getattr(table, law_name), LAWS[law_name], tags.get(table.mv)
    given = {"pv": table.pv, **({"cascade": master} if master else {}), **given_fields(table), **given_fields(law)}
    mv_range = output_range(mv_tag) if mv_tag else inner_range or (-math.inf, math.inf)
    known: dict[str, Any] = {"period": period, "mv_range": mv_range, "drives_blocks": float(table.mv is None)}
    known["pv_range"] = _pv_range(table, tags)
    known["mv_count"] = whole_counts(mv_tag)[0] if mv_tag else 0.0
    known["mv_min"], known["mv_max"] = mv_range if table.mv else _PERCENT
    known["sp_min"], known["sp_max"] = _sp_range(table, tags)
    known["safe_mv"] = mv_tag.safe if mv_tag and mv_tag.safe is not None else math.nan
    if law_name == "mrac" and table.pv in tags and (span := tags[table.pv].range):
        known["boundary"] = _BOUNDARY_SHARE * (span[1] - span[0])
    if schedule := getattr(law, "schedule", None):
        given["schedule_by"] = schedule.by
        known["schedule"] = _schedule_rows(schedule, split_wires(kind, given, **known)[0], "td_filter" in given)
    known["given_bounds"] = tuple(name for name in BOUNDS if name in given)
    return Loop(kind, *split_wires(kind, given, **known), table.mv, getattr(law, "uncertainty", None))


def _schedule_rows(schedule: Any, values: Mapping[str, Any], filter_is_given: bool) -> tuple[tuple[float, ...], ...]:
    rows = {name: getattr(schedule, name) or (values[name],) * len(schedule.at) for name in SCHEDULED}
    if not schedule.td_filter and not filter_is_given:
        rows["td_filter"] = tuple(td / FILTER_RATIO for td in rows["td"])
    return schedule.at, *rows.values()


def loop_problems(name: str, loop: Loop) -> Iterator[tuple[Key, str]]:
    key, values = ("loops", name), loop.values
    for field, message in loop.kind.problems(values):
        yield (*key, field) if field in _COMMON else (*key, loop.kind.law_name, field), message
    if values["sp"] < values["sp_min"] or values["sp"] > values["sp_max"]:
        yield (*key, "sp"), f"{values['sp']:g} lies outside its limits, {values['sp_min']:g} to {values['sp_max']:g}"
    if values["mode"] == blocks.CASCADE and ("cascade", 0) not in loop.wires:
        yield (*key, "mode"), f'nothing gives the set point: give `cascade` a path, or a loop `mv = "loops.{name}.sp"`'
    if "schedule" in values and not all(gain * values["gain"] > 0 for gain in values["schedule"][1]):
        yield (*key, "pid", "schedule", "gain"), "every gain should have the sign of the loop's `gain`"
