"""A tuning as the runtime takes it, and as the history keeps it.

It has the `settings` of the loops by path, the table of their decoupler, and the rows of the model for their pvs. The
tuning that it replaces is noted under the same keys at the moment of applying, which is all that a rollback needs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from crossloop.blocks.laws.loop import MODES
from crossloop.config.model import model_tables
from crossloop.config.project import Project
from crossloop.design.controller import Controller, Decoupler, Loop
from crossloop.design.model import Model, Transfer
from crossloop.tuning.group import Group, resolve, with_settings
from crossloop.tuning.site import Site, Tuning

_TUNED = ("gain", "ti", "td", "td_filter", "sp_weight", "integral_order", "derivative_order")
_CIRCUMSTANCES = ("mode", "mv_min", "mv_max")
_WORDS = {"off": math.inf} | {mode: number for number, mode in enumerate(MODES)}


def live_settings(site: Site, project: Project, name: str) -> dict[str, Any]:
    """Those that an experiment on this loop or decoupler depends on."""
    loops, decoupler = resolve(project, name)
    paths = (
        [f"decouplers.{decoupler}.enabled"] if decoupler and "enabled" in project.decouplers[decoupler].values else []
    )
    for loop in project.decouplers[decoupler].loops if decoupler else loops:
        paths += [f"loops.{loop}.{key}" for key in (*_TUNED, *_CIRCUMSTANCES) if key in project.loops[loop].values]
    return site.read(paths)


def in_service(site: Site, name: str) -> Project:
    project = site.project()
    live = live_settings(site, project, name)
    return with_settings(project, {path: float(_WORDS.get(value, value)) for path, value in live.items()})


def tuning_of(group: Group, controller: Controller, model: Model) -> Tuning:
    """`controller` has the loops that were tuned. One loop behind a decoupler says nothing of the plant's own paths."""
    settings: dict[str, Any] = {}
    for index, loop in zip(group.tuned, controller.loops, strict=True):
        name = group.loops[index]
        keys = [key for key in _TUNED if key in group.project.loops[name].values]
        settings |= {f"loops.{name}.{key}": "off" if (v := getattr(loop, key)) == math.inf else v for key in keys}
    if not group.whole:
        return {"decouplers": {}, "model": {}, "settings": settings}
    decouplers = {}
    if group.decoupler or controller.decoupler.terms:
        name = group.decoupler or _free_name("_".join(group.loops), group.project)
        decouplers[name] = _table(group.loops, controller.decoupler)
        settings[f"decouplers.{name}.enabled"] = True
    rows = {pv: {**_row(group.project, pv), **row} for pv, row in model_tables(model).items()}
    return {"decouplers": decouplers, "model": rows, "settings": settings}


def replaced_by(tuning: Tuning, site: Site) -> Tuning:
    """A decoupler cannot be taken out of a running program, so one that is new is undone by one without terms."""
    project = site.project()
    tables = project.data.get("decouplers", {})
    known = [path for path in tuning["settings"] if path.rpartition(".")[0] in project.instances]
    return {
        "decouplers": {name: tables.get(name, {"loops": new["loops"]}) for name, new in tuning["decouplers"].items()},
        "model": {pv: _row(project, pv) for pv in tuning["model"]},
        "settings": site.read(known),
    }


def with_whole_model(tuning: Tuning, project: Project) -> Tuning:
    """The other loops' rows stay as they are now."""
    rows = {**project.data.get("model", {}), **tuning["model"]}
    return {**tuning, "model": {pv: row for pv, row in rows.items() if row} if tuning["model"] else None}


def controller_from(document: Mapping[str, Any]) -> Controller:
    """The reverse of `Controller.as_dict`, after JSON has turned an infinite ti into null."""
    loops = [Loop(**{key: value for key, value in loop.items() if value is not None}) for loop in document["loops"]]
    part = document["decoupler"]
    terms = {(t["to"], t["from"]): Transfer.from_polynomials(t["num"], t["den"], t["delay"]) for t in part["terms"]}
    return Controller(loops, Decoupler(part["structure"], terms, part["mv_delay"]))


def _row(project: Project, pv: str) -> dict[str, Any]:
    return dict(project.data.get("model", {}).get(pv, {}))


def _table(loops: Sequence[str], decoupler: Decoupler) -> dict[str, Any]:
    return {
        "loops": list(loops),
        "structure": decoupler.structure if decoupler.terms else "inverted",
        "terms": Controller((), decoupler).as_dict()["decoupler"]["terms"],
        "mv_delay": {mv: delay for mv, delay in decoupler.mv_delay.items() if delay},
    }


def _free_name(wish: str, project: Project) -> str:
    return wish if wish not in project.decouplers else _free_name(wish + "_", project)
