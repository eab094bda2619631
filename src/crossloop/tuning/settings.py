"""Between a designed controller and the settings of a running one."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from crossloop.config.instance import settings
from crossloop.config.model import model_tables
from crossloop.config.parameters import parse_value
from crossloop.config.project import Project
from crossloop.design.controller import Controller, Decoupler, Loop
from crossloop.design.model import Model, Transfer
from crossloop.runtime.control.client import BaseClient
from crossloop.runtime.replies import Value
from crossloop.runtime.state.overlay import Table, Tuning
from crossloop.signal_path import DECOUPLERS, LOOPS
from crossloop.tuning.group import Group, resolve, with_settings

_TUNED = ("gain", "ti", "td", "td_filter", "sp_weight", "integral_order", "derivative_order")
_CIRCUMSTANCES = ("mode", "mv_min", "mv_max", "enabled")


def in_service(client: BaseClient, name: str) -> Project:
    """The running project, with the live values of the settings that an experiment on these loops depends on."""
    _, project = client.project()
    loops, decoupler = resolve(project, name)
    owners = (
        [DECOUPLERS / decoupler, *(LOOPS / loop for loop in project.decouplers[decoupler].loops)]
        if decoupler
        else [LOOPS / loop for loop in loops]
    )
    fields = {
        owner / key: field
        for owner in owners
        for key, field in settings(project.instances[owner].kind).items()
        if key in (*_TUNED, *_CIRCUMSTANCES)
    }
    live = client.get(*fields)
    return with_settings(project, {path: parse_value(field, live[path]["value"]) for path, field in fields.items()})


def tuning_of(group: Group, controller: Controller, model: Model) -> Tuning:
    """`controller` has the loops that were tuned. One loop behind a decoupler says nothing of the plant's own paths."""
    values: dict[str, Value] = {}
    for index, loop in zip(group.tuned, controller.loops, strict=True):
        name = group.loops[index]
        keys = [key for key in _TUNED if key in group.project.loops[name].values]
        values |= {LOOPS / name / key: "off" if (v := getattr(loop, key)) == math.inf else v for key in keys}
    if not group.whole:
        return {"decouplers": {}, "model": {}, "settings": values}
    decouplers: dict[str, Table | None] = {}
    if group.decoupler or controller.decoupler.terms:
        name = group.decoupler or _free_name("_".join(group.loops), group.project)
        decouplers[name] = _table(group.loops, controller.decoupler)
        values[DECOUPLERS / name / "enabled"] = True
    rows: dict[str, Table] = {pv: {**_row(group.project, pv), **row} for pv, row in model_tables(model).items()}
    return {"decouplers": decouplers, "model": rows, "settings": values}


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
