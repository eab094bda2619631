"""Projects around linear plants, and experiments on them in virtual time. The tests and the benchmark share them."""

import math
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import tomlkit

from crossloop.config.loader import parse_project
from crossloop.config.model import model_tables
from crossloop.design import Controller, Decoupler, Loop, Model, Transfer
from crossloop.design.decouplers import inverted
from crossloop.sim.simulation import Simulation
from crossloop.sim.virtual_controller import VirtualController
from crossloop.tuning import Request, Tuner
from crossloop.tuning.runner import Runner
from tests.design.plants import plant

COLUMN = plant([(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)])
DRIFTED_COLUMN = plant([(12.8, 16.7, 1), (-24.57, 15.75, 4)], [(4.62, 14.17, 7), (-19.4, 14.4, 3)])
AGUIAR_ESTIMATE = plant(
    [(12.693, 16.614, 1.009), (-18.949, 21.06, 2.988)], [(6.498, 10.624, 7.053), (-19.465, 14.454, 2.986)]
)
"""Equation 29 of Aguiar, Acioli and Barros."""


def pis(*settings, decoupler=None):
    """Each setting is a gain and a ti."""
    loops = [Loop(f"y{i}", f"u{i}", gain, ti) for i, (gain, ti) in enumerate(settings, start=1)]
    return Controller(loops, decoupler or Decoupler())


def column_controller(structure="inverted", model=COLUMN, delays=True):
    terms = {place: term if delays else replace(term, delay=0) for place, term in inverted(model).terms.items()}
    settings = [(0.5, 16.7), (-0.11, 14.4)] if structure == "inverted" and delays else [(0.3, 10), (-0.06, 12)]
    return pis(*settings, decoupler=Decoupler(structure, terms))


def faster(model, factor):
    terms = [[term.stretched(1 / factor) for term in row] for row in model.terms]
    return Model(model.outputs, model.inputs, terms)


def project_data(true, controller, model=None, noise=0.0, period=0.1, port=5020):
    """The loops are named a, b, c, and their decoupler `group`. Every tag spans 0 to 100 and rests at 50."""
    names = "abcd"[: len(controller.loops)]
    tag = {"device": "plc", "type": "float32", "range": [0, 100]}
    data = {
        "format": 1,
        "name": "rig",
        "period": period,
        "devices": {"plc": {"protocol": "modbus", "host": "127.0.0.1", "port": port, "timeout": 2}},
        "tags": {name: tag | {"address": f"ir:{2 * i}"} for i, name in enumerate(true.outputs)}
        | {name: tag | {"address": f"hr:{2 * i}"} for i, name in enumerate(true.inputs)},
        "loops": {
            name: {"pv": loop.pv, "mv": loop.mv, "mode": "auto", "sp": 50}
            | {"pid": {key: value for key, value in loop.settings().items() if math.isfinite(value)}}
            for name, loop in zip(names, controller.loops, strict=True)
        },
        "plant": {
            "kind": "linear",
            "operating_point": dict.fromkeys((*true.outputs, *true.inputs), 50),
            "model": model_tables(true),
            "sensors": {name: {"noise": noise} for name in true.outputs if noise},
        },
    }
    if len(names) > 1:
        table = controller.as_dict()["decoupler"]
        structure = "inverted" if table["structure"] == "none" else table["structure"]
        data["decouplers"] = {"group": table | {"loops": list(names), "structure": structure}}
    return data | ({"model": model_tables(model)} if model else {})


def load(data):
    return parse_project(tomlkit.dumps(data), Path("rig.toml"))


def fast_column(port, factor=25, period=0.02):
    """The text of the drifted column, sped up for real time: `tune redesign group` then takes 550 s / factor."""
    controller = column_controller().stretched(1 / factor)
    data = project_data(faster(DRIFTED_COLUMN, factor), controller, faster(COLUMN, factor), 0.005, period, port)
    return tomlkit.dumps(data)


class Eventful(Simulation):
    """A simulation that calls `watch` after each scan, and carries out `events`: pairs of a time and an action."""

    def __init__(self, project, seed=None, events=(), watch=None):
        super().__init__(project, seed)
        self.events, self.watch = sorted(events, key=lambda event: event[0]), watch

    def step(self):
        while self.events and self.time >= self.events[0][0]:
            action = self.events.pop(0)[1]
            action(self) if callable(action) else self.set(action)
        super().step()
        if self.watch:
            self.watch(self)


@contextmanager
def virtual(simulation):
    with tempfile.TemporaryDirectory() as folder:
        yield VirtualController(simulation, Path(folder))


def rehearse(simulation, procedure, name="group", amplitude="5", band="5", **options):
    """The result of an experiment, and of its trial if `apply` is given. No report is drawn."""
    with virtual(simulation) as backend, backend.connect() as client:
        runner = Runner(backend, client, Request(procedure, name, amplitude, band, **options), "tester", "test")
        result = runner.run(runner.blank(1)).result
    return put_on_trial(simulation, result) if options.get("apply") and result["outcome"] == "proposed" else result


def put_on_trial(simulation, result):
    with virtual(simulation) as backend:
        with backend.history.entry() as number:
            backend.history.save(result | {"id": number})
        return Tuner(backend, "tester", "test").apply(number)


def terms_of(result):
    terms = result["controller"]["decoupler"]["terms"]
    return {(t["to"], t["from"]): Transfer.from_polynomials(t["num"], t["den"], t["delay"]) for t in terms}
