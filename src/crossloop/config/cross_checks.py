"""What can be wrong between the parts of a project, each of which is valid by itself."""

from collections.abc import Iterator

from crossloop.blocks.library.programme import Programme
from crossloop.config import wiring
from crossloop.config.applied import feedback_problems
from crossloop.config.fallback import pid_problem
from crossloop.config.final_elements import element_problems
from crossloop.config.handshake import handshake_problems
from crossloop.config.lines import Key
from crossloop.config.loops import Loop, loop_problems
from crossloop.config.pair import pair_problems
from crossloop.config.plant import plant_problems
from crossloop.config.plc_loops import guard_problems
from crossloop.config.programme import programme_problems
from crossloop.config.project import Project
from crossloop.config.station import station_problems
from crossloop.config.tags import NOT_AN_OUTPUT, tag_problems
from crossloop.errors import suggest
from crossloop.signal_path import BLOCKS, LOOPS, SignalPath

Problems = Iterator[tuple[Key, str]]


class Faulty(set[str]):
    """The paths of the entries and sections that are in the file but did not pass, and so are not in the project.

    A reference to one of them is not held against the entry that makes it, so that one mistake gives one message.
    """

    def covers(self, section: str, name: str) -> bool:
        return section in self or SignalPath(section) / name in self

    def any_in(self, *sections: str) -> bool:
        return any(path.startswith(sections) for path in self)


def cross_problems(project: Project, faulty: Faulty) -> Problems:
    yield from _tag_problems(project, faulty)
    drivers = {name: "its `source`" for name, tag in project.tags.items() if tag.source}
    for name, loop in project.loops.items():
        for key, message in loop_problems(name, loop):
            if not (key[-1] == "mode" and faulty.any_in("loops")):  # The faulty loop may be the outer loop.
                yield key, message
        if loop.mv is not None:
            if problem := _mv_problem(project, faulty, name, loop, drivers):
                yield ("loops", name, "mv"), problem
            drivers.setdefault(loop.mv, f"the loop '{name}'")
    for name, block in project.blocks.items():
        yield from block.problems(("blocks", name))
    loose_wires = list(wiring.unknown_signals(project))
    for key, source, message in loose_wires:
        if not faulty.covers("tags", source) and source.owner not in faulty:
            yield key, message
    if project.plant and not faulty.any_in("tags", "devices"):
        yield from plant_problems(project.plant, project.tags, project.devices)
    if not faulty:
        yield from _whole_problems(project, connected=not loose_wires)


def _whole_problems(project: Project, connected: bool) -> Problems:
    yield from _handshake_problems(project)
    yield from pair_problems(project)
    yield from _model_problems(project)
    yield from guard_problems(project.plc_loops, project.tags)
    yield from element_problems(project)
    yield from _supervision_problems(project)
    for name, block in project.blocks.items():
        yield from programme_problems(name, block) if block.kind is Programme else ()
    if project.station:
        yield from station_problems(project.station, wiring.signal_paths(project))
    ends = (
        loop.mv is None or loop.mv in project.tags or loop.inner in project.loops for loop in project.loops.values()
    )
    if connected and all(ends):
        yield from list(wiring.path_problems(project)) or (*feedback_problems(project), *_output_problems(project))


def _output_problems(project: Project) -> Problems:
    shake = project.handshake
    in_handshake = set(shake.frames[1]) if shake else set()
    blind = [name for name, tag in project.tags.items() if tag.read_back is False and tag.source]
    loops = wiring.driving_loops(project, wiring.back_links(project)) if blind else {}
    for name, tag in project.tags.items():
        if name in in_handshake and tag.write == "on change":
            yield ("tags", name, "write"), "an output of the handshake is written in each scan, with the heartbeat"
        if name in blind and name in loops and name not in in_handshake:
            cause = f"the loop '{loops[name][0]}' drives this tag through blocks, and must start from where it stands"
            yield ("tags", name, "read_back"), f"cannot be false: {cause}; give an address that shows that"


def _tag_problems(project: Project, faulty: Faulty) -> Problems:
    for name, tag in project.tags.items():
        if tag.source in ("", name):
            yield ("tags", name, "source"), "should be the path of another signal"
    outputs_in_doubt = faulty.any_in("loops", "blocks", "handshake", "redundancy")
    for key, message in tag_problems(project.devices, project.tags, project.sources):
        of_faulty_device = key[-1] == "device" and faulty.covers("devices", project.tags[str(key[1])].device)
        of_faulty_tag = key[-1] == "feedback" and faulty.covers("tags", project.tags[str(key[1])].feedback or "")
        of_role = key[-1] == "safe" or message == NOT_AN_OUTPUT
        if not (of_faulty_device or of_faulty_tag or (of_role and outputs_in_doubt)):
            yield key, message


def _mv_problem(project: Project, faulty: Faulty, name: str, loop: Loop, drivers: dict[str, str]) -> str | None:
    mv, inner = loop.mv or "", loop.inner
    if mv in drivers:
        return f"'{mv}' is already driven by {drivers[mv]}; two loops can share an output through a selector"
    if inner is not None and inner not in project.loops:
        return None if faulty.covers("loops", inner) else f"there is no loop '{inner}'; {suggest(inner, project.loops)}"
    if inner is not None and inner in project.plc_loops:
        tag = project.plc_loops[inner].tags["sp"]
        return f"the loop '{inner}' runs in a PLC; to write its set point, name the tag '{tag}' here"
    if inner is not None:
        ours = project.loops[inner].wires["cascade", 0] == LOOPS / name / "mv"
        return None if ours else f"the set point of '{inner}' has another source too"
    if SignalPath(mv).section == BLOCKS:
        return f'cannot name a block; leave `mv` out, and set the block\'s input to "{LOOPS / name}.mv"'
    if mv not in project.tags:
        meant = [part for part in mv.split(".") if part != name and part in project.loops]
        hint = f'for a cascade, write `mv = "{LOOPS / meant[0]}.sp"`' if meant else suggest(mv, project.tags)
        return None if faulty.covers("tags", mv) else f"there is no tag '{mv}'; {hint}"
    if mv == loop.pv:
        return f"'{mv}' is also this loop's process variable"
    if project.tags[mv].type != "bool":
        return None
    return (
        f"'{mv}' is a bool, and a loop needs an analog output. For a relay, leave `mv` out and add a block with "
        f'`kind = "time-proportion"`, `input = "{LOOPS / name}.mv"` and `relay = "{mv}"`; for a motor valve, the kind '
        'is "positioner"'
    )


def _handshake_problems(project: Project) -> Problems:
    if (handshake := project.handshake) is None:
        return
    mvs = {loop.mv for loop in project.loops.values() if loop.mv in project.tags and loop.mv}
    outputs = mvs | {name for name, tag in project.tags.items() if tag.source}
    yield from handshake_problems(handshake, project.tags, outputs, mvs)
    for name, loop in project.loops.items():
        if loop.mv in mvs and handshake.fallback.get(loop.mv) == "pid" and (cause := pid_problem(project, name)):
            yield ("handshake", "fallback", loop.mv), f"the PLC cannot run the loop '{name}': {cause}"
    for name, decoupler in project.decouplers.items():
        own = {mv for loop in decoupler.loops if (mv := project.loops[loop].mv) in mvs and mv}
        if own & handshake.applied.keys() and (missing := sorted(own - handshake.applied.keys())):
            yield ("handshake", "applied"), f"lacks '{missing[0]}'; list all outputs of the decoupler '{name}', or none"


def _supervision_problems(project: Project) -> Problems:
    for name, loop in project.loops.items():
        if loop.supervised is None:
            continue
        key, pv = ("loops", name, "inner"), loop.supervised.pv
        if (sp := project.tags.get(loop.mv or "")) is None or not sp.range:
            yield key, "needs an `mv` that is the tag of the PLC loop's set point, with a `range`"
        elif pv in (loop.pv, loop.mv):
            yield (*key, "pv"), f"should be the process variable of the PLC's loop, and '{pv}' belongs to this one"
        elif (unit := project.signal_info(pv).unit) and sp.unit and unit != sp.unit:
            yield (*key, "pv"), f"is in {unit}, and its set point '{loop.mv}' in {sp.unit}; scale both tags alike"


def _model_problems(project: Project) -> Problems:
    known = wiring.signal_paths(project) if project.model else set()
    for output, row in project.model.items():
        for key in (("model", output), *(("model", output, name) for name in row)):
            if key[-1] not in known:
                yield key, f"is not a signal of this project; {suggest(key[-1], project.tags)}"
