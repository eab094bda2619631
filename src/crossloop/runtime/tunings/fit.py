"""Whether a tuning still fits: the loops that it was measured on, and the settings that it put into service."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from crossloop.config.decouplers import DecouplerInstance
from crossloop.config.project import Project
from crossloop.errors import Refused
from crossloop.runtime.replies import Value
from crossloop.runtime.scan.snapshots import Snapshot
from crossloop.runtime.state.audit import format_for_log
from crossloop.runtime.state.signature import changed_keys, tag_signature
from crossloop.runtime.tunings.result import Result
from crossloop.signal_path import LOOPS

_ROUNDING = 1e-4
"""A tuning that has been written into the project file and reloaded comes back with six digits."""


def refuse_if_any(result: Result, action: str, causes: Iterable[str]) -> None:
    if found := list(causes):
        raise Refused(f"experiment {result['id']} cannot be {action}, since it no longer fits: {'; '.join(found)}")


def rewiring(result: Result, project: Project) -> Iterator[str]:
    """How the loops differ from those of the experiment."""
    laws = {name: loop["law"] for name, loop in result["signature"]["loops"].items()} if "signature" in result else {}
    for name, wiring in zip(result["loops"], result["controller"]["loops"], strict=True):
        loop = project.loops.get(name)
        if loop is None or (loop.pv, loop.mv or LOOPS / name / "mv") != (wiring["pv"], wiring["mv"]):
            yield f"the loop '{name}' has been rewired or removed"
        elif laws.get(name, loop.kind.law_name) != loop.kind.law_name or "schedule" in loop.values:
            yield f"the loop '{name}' has been given another law or a gain schedule"
    yield from changed_tags(result, project)


def changed_tags(result: Result, project: Project, ignored: Iterable[str] = ()) -> Iterator[str]:
    for name, before in result["signature"]["tags"].items() if "signature" in result else ():
        if name in project.tags and (keys := changed_keys(before, tag_signature(project, name), ignored)):
            yield f"the tag '{name}' has been given another {' and '.join(keys)}"


def departures(result: Result, snapshot: Snapshot, tuned: Project) -> Iterator[str]:
    """How the controller in service differs from an applied tuning. `tuned` is the project with that tuning."""
    _, _, program, image = snapshot
    for path, value in result["tuning"]["settings"].items():
        if path in program.signals and not _close(now := program.signals[path].value(image), value):
            yield f"{path} has been changed from {format_for_log(value)} to {format_for_log(now)}"
    for name in result["tuning"]["decouplers"]:
        if not _alike(program.project.decouplers.get(name), tuned.decouplers.get(name)):
            yield f"the decoupler '{name}' has been changed"


def _close(one: Value, other: Value) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one, other, rel_tol=_ROUNDING)


def _alike(one: DecouplerInstance | None, other: DecouplerInstance | None) -> bool:
    if one is None or other is None:
        return one is other
    ours, theirs = _numbers(one), _numbers(other)
    return (one.kind, set(one.loops), ours.keys()) == (other.kind, set(other.loops), theirs.keys()) and all(
        _close(ours[key], theirs[key]) for key in ours
    )


def _numbers(decoupler: DecouplerInstance) -> dict[tuple[object, ...], float]:
    """Its dead times and coefficients that are not zero, in whichever form its terms are written."""
    numbers: dict[tuple[object, ...], float] = {(mv,): delay for mv, delay in decoupler.mv_delay.items()}
    for term in decoupler.terms:
        transfer = term.transfer()
        numbers[term.to, term.source] = transfer.delay
        for side, polynomial in enumerate((transfer.num, transfer.den)):
            scaled = np.asarray(polynomial)[::-1] / transfer.den[-1]
            numbers |= {(term.to, term.source, side, power): float(value) for power, value in enumerate(scaled)}
    return {key: value for key, value in numbers.items() if value}
