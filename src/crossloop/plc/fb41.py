"""A loop's tuning as the parameters of Siemens' FB41, CONT_C:

    LMN = GAIN·(1 + 1/(TI·s) + TD·s/(TM_LAG·s + 1))·(SP − PV)

That is our own standard form, except that PV and LMN are in percent of span and every term acts on the error. So
GAIN = gain·(pv span)/(mv span), and the times carry over. An action is switched off with I_SEL or D_SEL, never with a
time of zero, which the block would raise to its shortest.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypedDict

from crossloop.config.duration import format_duration
from crossloop.config.fallback import Span, measurement, pid_spans
from crossloop.config.loops import Loop
from crossloop.config.project import Project
from crossloop.plc.program import Type

INPUTS: dict[str, Type] = {
    **dict.fromkeys(("MAN_ON", "P_SEL", "I_SEL", "I_ITL_ON", "D_SEL"), "BOOL"),
    "CYCLE": "TIME",
    **dict.fromkeys(("SP_INT", "PV_IN", "MAN", "GAIN"), "REAL"),
    **dict.fromkeys(("TI", "TD", "TM_LAG"), "TIME"),
    **dict.fromkeys(("DEADB_W", "LMN_HLM", "LMN_LLM", "I_ITLVAL", "DISV"), "REAL"),
}
"""Those of the block's inputs that we use, in the order in which it declares them."""
DEFAULT_TIMES = {"TI": 20_000, "TD": 10_000, "TM_LAG": 2_000}
"""The block's own, in ms. They stand where an action is off."""
_TO_WIRE = {
    "feedforward": "the feedforward: wire it to DISV, in percent of the mv's span",
    "track": "tracking: wire it to MAN_ON and MAN",
    "cascade": "the cascade: wire the outer loop's output to SP_INT",
}
IN_FALL_BACK = {
    "feedforward": "the feedforward",
    "track": "tracking: an interlock must be in the PLC's own program",
    "cascade": "the cascade: after a shed the set point stays constant, and nothing controls an outer process variable",
}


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
            **{name: DEFAULT_TIMES[name] if time is None else milliseconds(time) for name, time in times.items()},
            "DEADB_W": 0.0,
            "LMN_HLM": self.high,
            "LMN_LLM": self.low,
        }


def milliseconds(seconds: float) -> int:
    return max(round(1000 * seconds), 1)


def cont_c(project: Project, name: str) -> ContC:
    """Raises ValueError, with the cause, for a loop that FB41 cannot stand in for."""
    values, (pv_span, mv_span) = project.loops[name].values, pid_spans(project, name)
    ti = values["ti"] if math.isfinite(values["ti"]) else None
    td, tm_lag = (values["td"], values["td_filter"]) if values["td"] else (None, None)
    gain = values["gain"] * (pv_span[1] - pv_span[0]) / (mv_span[1] - mv_span[0])
    low, high = (100 * (values[key] - mv_span[0]) / (mv_span[1] - mv_span[0]) for key in ("mv_min", "mv_max"))
    return ContC(pv_span, mv_span, gain, ti, td, tm_lag, low, high)


class Conversion(TypedDict):
    parameters: dict[str, float]
    pv_span: Span
    mv_span: Span
    not_carried_over: list[str]


def convert(project: Project, name: str, cycle: float) -> Conversion:
    block, lost = cont_c(project, name), list(left_behind(project, name, cycle, _TO_WIRE))
    parameters = {"CYCLE": milliseconds(cycle), **block.parameters()}
    return Conversion(parameters=parameters, pv_span=block.pv_span, mv_span=block.mv_span, not_carried_over=lost)


def left_behind(project: Project, name: str, cycle: float, inputs: Mapping[str, str]) -> Iterator[str]:
    """What the loop does and an FB41 that is called every `cycle` seconds will not.

    `inputs` has what to say of each input of the loop that is wired.
    """
    loop = project.loops[name]
    yield from _law_left_behind(loop)
    yield from _raised_times(cont_c(project, name), cycle)
    for title, decoupler in project.decouplers.items():
        if name in decoupler.loops:
            yield f"the decoupler '{title}': this tuning counts on it, so check the loops' stability without it"
    yield from (text for pin, text in inputs.items() if (pin, 0) in loop.wires)
    if (measured := measurement(project, name)) not in project.tags:
        yield f"the pv, {loop.pv}: it is not a tag, so the PLC must work it out for PV_IN"
    elif measured != loop.pv:
        yield f"the blocks between '{measured}' and the pv: FB41 reads '{measured}' itself, unfiltered"
    if loop.mv is None:
        yield "the blocks between this loop and its actuator"


def _law_left_behind(loop: Loop) -> Iterator[str]:
    values = loop.values
    if values["sp_weight"] != 1:
        yield f"sp_weight = {values['sp_weight']:g}: FB41 gives the set point a weight of 1"
    if values["td"]:
        yield "the derivative on the pv: FB41 differentiates the error, so a step of the set point kicks the output"
    if values["pv_filter"]:
        yield f"pv_filter = {format_duration(values['pv_filter'])}: FB41 does not filter its pv"
    if loop.bias is not None:
        yield f"bias = {loop.bias:g}: give it to DISV, in percent; a fall-back starts from the output that it finds"
    for key in ("ff_lead", "ff_lag", "ff_delay") if ("feedforward", 0) in loop.wires else ():
        if values[key]:
            yield f"{key} = {format_duration(values[key])}: FB41 adds DISV to its output as it is, and at once"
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
