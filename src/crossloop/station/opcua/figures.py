"""The variables that are not signals of the program: health, devices, the scan and tuning."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Final, NamedTuple

from crossloop.runtime.replies import Activity
from crossloop.runtime.tunings.result import Result
from crossloop.station.feed import Feed
from crossloop.station.opcua.nodes import Codes, Ids, Kinds, Node, Sample, Variable
from crossloop.station.opcua.signals import unit_property


class Definition(NamedTuple):
    kind: Any
    help: str
    unit: str = ""
    """`pv` and `mv` stand for the units of a loop's tags."""


_NUMBER, _COUNT, _FLAG, _TEXT = Kinds.Double, Kinds.UInt64, Kinds.Boolean, Kinds.String
_SPREADS: Final = "lateness", "duration"

LOOP_HEALTH = {
    "observed": Definition(_NUMBER, "The time that these figures cover.", "s"),
    "in_auto": Definition(_NUMBER, "The share of that time in auto or cascade, from 0 to 1."),
    "at_limit": Definition(_NUMBER, "The share of that time with the mv at a limit, from 0 to 1."),
    "mean_error": Definition(_NUMBER, "The mean of |sp − pv| in auto.", "pv"),
    "rms_error": Definition(_NUMBER, "The root mean square of sp − pv in auto.", "pv"),
    "travel": Definition(_NUMBER, "The sum of the mv's moves in an hour.", "mv"),
    "oscillating": Definition(_FLAG, "The error swings regularly, and that does not die away."),
    "oscillation_period": Definition(_NUMBER, "The period of those swings.", "s"),
    "oscillation_amplitude": Definition(_NUMBER, "Their amplitude.", "pv"),
}
DECOUPLER_HEALTH = {
    "moves": Definition(_COUNT, "How many set-point moves have been judged."),
    "interaction": Definition(_NUMBER, "The share of a set-point move that shows in another loop."),
    "redesign_due": Definition(_FLAG, "That share is too large."),
    "hint": Definition(_TEXT, "Why a redesign is due."),
}
DEVICE = {
    "protocol": Definition(_TEXT, "What it speaks."),
    "endpoint": Definition(_TEXT, "Where it is reached."),
    "online": Definition(_FLAG, "It answers."),
    "reason": Definition(_TEXT, "Why it is not online."),
    "reconnects": Definition(_COUNT, "How often it has been connected to again."),
    "errors": Definition(_COUNT, "How many requests have failed."),
    "dropped_writes": Definition(_COUNT, "How many writes were dropped rather than sent late."),
    "round_trip": Definition(_NUMBER, "The time that the last read took.", "s"),
}
SCAN = {
    "period": Definition(_NUMBER, "The time between scans.", "s"),
    "scans": Definition(_COUNT, "How many scans have run."),
    "overruns": Definition(_COUNT, "How often a scan could not start within its period."),
    "missed": Definition(_COUNT, "How many scans were skipped on those occasions."),
    "stalled": Definition(_FLAG, "The scan has stopped coming round."),
    **{
        f"{what}.{rank}": Definition(_NUMBER, f"{help} The {rank} of the recent scans.", "s")
        for what, help in (("lateness", "How late a scan starts."), ("duration", "How long a scan takes."))
        for rank in ("median", "p99", "max")
    },
}
TUNING = {
    "running": Definition(_FLAG, "An experiment, its design or a trial is in progress."),
    "name": Definition(_TEXT, "The loop or decoupler that it is on."),
    "phase": Definition(_TEXT, "What it is doing."),
    "progress": Definition(_NUMBER, "The share that is done, from 0 to 1."),
    "remaining": Definition(_NUMBER, "The time that is expected to be left.", "s"),
    "outcome": Definition(_TEXT, "Of the newest result: proposed, applied, kept, reverted or aborted."),
    "reason": Definition(_TEXT, "Why."),
    "result": Definition(_TEXT, "The newest result, as JSON."),
}


def figure_variables(
    figures: Mapping[str, Definition],
    feed: Feed,
    look_up: Callable[[str], object],
    units: Mapping[str, str] | None = None,
) -> Iterator[Node]:
    def read(name: str) -> Sample:
        value, time = look_up(name), feed.frame.time
        if feed.stale and name != "stalled":
            return Sample(None, Codes.BadNoCommunication, time)
        missing = value is None or (isinstance(value, float) and math.isnan(value))
        return Sample(None, Codes.BadNoData, time) if missing else Sample(value, Codes.Good, time)

    def properties(unit: str) -> list[Node]:
        return [unit_property(unit)] if unit else []

    for name, (kind, help, unit) in figures.items():
        unit = (units or {}).get(unit, unit)
        type = Ids.BaseAnalogType if unit else Ids.BaseDataVariableType
        yield Variable(
            name=name, help=help, type=type, kind=kind, read=partial(read, name), children=partial(properties, unit)
        )


def scan_figure(feed: Feed, name: str) -> object:
    scan = feed.status["scan"]
    spreads = {f"{what}.{rank}": value for what in _SPREADS for rank, value in scan[what].items()}
    return {**scan, **spreads, "period": feed.status["period"], "stalled": scan["stalled"] or feed.stale}[name]


def tuning_figure(name: str, running: list[Activity], results: list[Result], busy: bool, error: str) -> object:
    now, result = next(iter(running), None), next(iter(results), None)
    if name == "result":
        return json.dumps(result) if result else ""
    return {
        "running": bool(now) or busy,
        "name": now["name"] if now else "",
        "phase": now["phase"] if now else "",
        "progress": float(now["share"] or 0) if now else 0.0,
        "remaining": float(now["remaining"] or 0) if now else 0.0,
        "outcome": "aborted" if error else result["outcome"] if result else "",
        "reason": error or (result["reason"] if result else ""),
    }[name]
