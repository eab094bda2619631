"""A loop's tuning as the parameters of Siemens' FB41, CONT_C:

    LMN = GAIN·(1 + 1/(TI·s) + TD·s/(TM_LAG·s + 1))·(SP − PV)

That is our own standard form, except that PV and LMN are in percent of span and every term acts on the error. So
GAIN = gain·(pv span)/(mv span), and the times carry over. An action is switched off with I_SEL or D_SEL, never with a
time of zero, which the block would raise to its shortest.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from crossloop.blocks.laws.pid import Pid
from crossloop.config.duration import format_duration
from crossloop.config.loops import Loop
from crossloop.config.project import Project

Span = tuple[float, float]

_LONGEST_TIME = 2**31 - 1
_DEFAULT_TIMES = {"TI": 20_000, "TD": 10_000, "TM_LAG": 2_000}
"""The block's own, in ms. They stand where an action is off."""


@dataclass(frozen=True)
class ContC:
    pv_span: Span
    mv_span: Span
    gain: float
    ti: float | None
    td: float | None
    tm_lag: float | None
    """In seconds, like the two before it. None where the action is off."""
    low: float
    high: float
    """The limits of LMN, in percent."""

    def parameters(self) -> dict[str, bool | float | int]:
        """By the block's names. A TIME is a whole number of ms, as in the PLC."""
        times = {"TI": self.ti, "TD": self.td, "TM_LAG": self.tm_lag}
        return {
            "P_SEL": True,
            "I_SEL": self.ti is not None,
            "D_SEL": self.td is not None,
            "GAIN": self.gain,
            **{name: _DEFAULT_TIMES[name] if time is None else milliseconds(time) for name, time in times.items()},
            "DEADB_W": 0.0,
            "LMN_HLM": self.high,
            "LMN_LLM": self.low,
        }


def milliseconds(seconds: float) -> int:
    return max(round(1000 * seconds), 1)


def percent(value: float, span: Span) -> float:
    return 100 * (value - span[0]) / (span[1] - span[0])


def cont_c(project: Project, name: str) -> ContC:
    """Raises ValueError, with the cause, for a loop that FB41 cannot stand in for."""
    loop = project.loops[name]
    values = loop.values
    if loop.kind is not Pid:
        raise ValueError(f"its law is {loop.kind.law_name}, and FB41 is a plain PID; `crossloop design` can tune one")
    pv_span, mv_span = _tag_span(project, loop.pv, "pv"), _mv_span(project, loop)
    ti = values["ti"] if math.isfinite(values["ti"]) else None
    td, tm_lag = (values["td"], values["td_filter"]) if values["td"] else (None, None)
    if any(1000 * time > _LONGEST_TIME for time in (ti, td, tm_lag) if time):
        raise ValueError("one of its times is longer than the 24 days that a TIME holds")
    gain = values["gain"] * (pv_span[1] - pv_span[0]) / (mv_span[1] - mv_span[0])
    low, high = percent(values["mv_min"], mv_span), percent(values["mv_max"], mv_span)
    return ContC(pv_span, mv_span, gain, ti, td, tm_lag, low, high)


def _tag_span(project: Project, signal: str, role: str) -> Span:
    if signal not in project.tags:
        raise ValueError(f"its {role} is {signal}, which is not a tag and so has no span for FB41 to work in")
    if (span := project.tags[signal].range) is None:
        raise ValueError(f"its {role} '{signal}' needs a `range`, since FB41 works in percent of span")
    return span


def _mv_span(project: Project, loop: Loop) -> Span:
    if loop.inner:
        return _tag_span(project, project.loops[loop.inner].pv, "inner loop's pv")
    return _tag_span(project, loop.mv, "mv") if loop.mv else (loop.values["mv_min"], loop.values["mv_max"])


def left_behind(project: Project, name: str, cycle: float) -> Iterator[str]:
    """What the loop does and an FB41 that is called every `cycle` seconds will not."""
    loop = project.loops[name]
    yield from _law_left_behind(loop)
    yield from _raised_times(cont_c(project, name), cycle)
    for title, decoupler in project.decouplers.items():
        if name in decoupler.loops:
            yield f"the decoupler '{title}': this tuning counts on it, so check the loops' stability without it"
    wired = {
        "feedforward": "the feedforward: wire it to DISV, in percent of the mv's span",
        "track": "tracking: wire it to MAN_ON and MAN",
        "cascade": "the cascade: wire the outer loop's output to SP_INT",
    }
    yield from (text for pin, text in wired.items() if (pin, 0) in loop.wires)
    if loop.mv is None:
        yield "the blocks between this loop and its actuator"


def _law_left_behind(loop: Loop) -> Iterator[str]:
    values = loop.values
    if values["sp_weight"] != 1:
        yield f"sp_weight = {values['sp_weight']:g}: FB41 gives the set point a weight of 1"
    if values["td"]:
        yield "the derivative on the pv: FB41 differentiates the error, so a step of the set point kicks the output"
    if values["gap"]:
        yield f"gap = {values['gap']:g}: DEADB_W is the nearest, which is a gap with a gap_gain of 0, in percent"
    if "schedule" in values:
        yield "the gain schedule: these are the parameters that stand beside it"
    for key, what in (("sp_rate", "set point"), ("mv_rate", "output")):
        if math.isfinite(values[key]):
            yield f"{key} = {values[key]:g}: FB41 does not limit the rate of its {what}"


def _raised_times(block: ContC, cycle: float) -> Iterator[str]:
    for name, time, least in (
        ("TI", block.ti, cycle / 2),
        ("TD", block.td, cycle),
        ("TM_LAG", block.tm_lag, cycle / 2),
    ):
        if time is not None and time < least:
            given, raised, every = map(format_duration, (time, least, cycle))
            yield f"{name} = {given}: at a CYCLE of {every}, FB41 silently raises it to {raised}"
