"""What the pages need to know of a program, which holds until the program changes."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypedDict

from crossloop.blocks.core.declaration import SWITCH
from crossloop.blocks.laws.loop import Loop, Reason
from crossloop.config.station import Station
from crossloop.errors import InputError, suggest
from crossloop.runtime.program.program import Program
from crossloop.runtime.program.signals import public_fields
from crossloop.signal_path import LOOPS, SignalPath
from crossloop.station.access import role_to_set


class Outline(TypedDict):
    name: str
    loops: list[dict[str, object]]
    decouplers: list[dict[str, object]]
    blocks: list[str]
    outputs: list[dict[str, str]]
    signals: list[dict[str, object]]
    reasons: dict[str, str]


def outline(program: Program, settings: Station, recorded: Iterable[str]) -> Outline:
    project, limits = program.project, _alarm_limits(settings)
    decoupler_of = {loop: name for name, decoupler in project.decouplers.items() for loop in decoupler.loops}
    of_loops = [LOOPS / name / field for name in project.loops for field in ("pv", "sp", "mv")]
    signals = {path: program.signals.get(path) for path in (*of_loops, *project.tags, *recorded)}
    return {
        "name": project.name,
        "loops": [
            {
                "name": name,
                "law": loop.kind.law_name,
                "pv": loop.pv,
                "mv": loop.mv,
                "description": loop.description,
                "about": project.signal_info(loop.pv).description,
                "cascaded": ("cascade", 0) in loop.wires,
                "decoupler": decoupler_of.get(name),
                "alarm_limits": limits[loop.pv] + limits[LOOPS / name / "pv"],
            }
            for name, loop in project.loops.items()
        ],
        "decouplers": [
            {"name": name, "structure": one.structure, "loops": one.loops} for name, one in project.decouplers.items()
        ],
        "blocks": list(project.blocks),
        "outputs": [{"name": name, "source": tag.source} for name, tag in project.tags.items() if tag.source],
        "signals": [
            {"path": path, "unit": signal.unit, "range": signal.range, "stepped": bool(signal.choices)}
            for path, signal in signals.items()
            if signal and signal.choices in ((), SWITCH)
        ],
        "reasons": {reason.word: reason.explanation for reason in Reason},
    }


def fields(program: Program, owner: SignalPath) -> list[dict[str, object]]:
    """The faceplate of a loop, a decoupler or a block, from the declaration of its kind."""
    instances = program.project.instances
    if owner not in instances:
        raise InputError(f"there is no '{owner[:200]}'; {suggest(owner, list(instances)[:2000])}")
    instance, common = instances[owner], public_fields(Loop) if owner.section == LOOPS else {}
    return [
        {
            "name": name,
            "path": (path := owner / name),
            "role": field.role,
            "of_every_loop": name in common,
            "help": field.help,
            "choices": field.choices,
            "unit": (signal := program.signals[path]).unit,
            "wired_to": instance.wires.get((name, 0)),
            "set_by": role_to_set(path) if signal.writable else None,
        }
        for name, field in public_fields(instance.kind).items()
    ]


def terms(program: Program, name: str) -> dict[str, object]:
    """A decoupler's table, as the project file or the last tuning gave it."""
    table = program.project.data.get("decouplers", {}).get(name, {})
    return {"terms": table.get("terms", []), "mv_delay": table.get("mv_delay", {})}


def _alarm_limits(settings: Station) -> defaultdict[str | None, list[float]]:
    limits = defaultdict[str | None, list[float]](list)
    for rule in settings.alarms.values():
        limits[rule.signal] += [limit for limit in (rule.low, rule.high) if limit is not None and rule.enabled]
    return limits
