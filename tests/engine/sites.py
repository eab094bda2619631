"""A controller with its plant and its state folder, in virtual time or as real processes, behind one interface."""

import json
from contextlib import ExitStack

import tomlkit

from crossloop.config.loader import load_project
from crossloop.runtime.state.signature import signature_of
from crossloop.sim.simulation import Simulation
from crossloop.sim.virtual_controller import VirtualController
from crossloop.tuning import LiveBackend, Progress, Request, Tuner
from crossloop.tuning.group import find_group
from crossloop.tuning.runner import Runner
from crossloop.tuning.settings import in_service, tuning_of
from tests.design.plants import plant
from tests.runtime import live
from tests.support import wait_until
from tests.tuning.projects import pis, project_data

PLANT = plant([(1, 0.2, 0.06), (0.7, 0.2, 0.12)], [(0.7, 0.2, 0.12), (1, 0.2, 0.06)])
SLUGGISH = (0.2, 0.4), (0.2, 0.4)
PERIOD = 0.02


def pair(protocol, port):
    """The data of a project with two loops, a and b, that have no decoupler."""
    data = project_data(PLANT, pis(*SLUGGISH), noise=0.01, period=PERIOD, port=port)
    del data["decouplers"]
    if protocol == "s7":
        data["devices"]["plc"]["protocol"] = "s7"
        addresses = [f"DB1.DBD{4 * i}" for i in range(4)]
    elif protocol == "opcua":
        data["devices"]["plc"] = {"protocol": "opcua", "url": f"opc.tcp://127.0.0.1:{port}", "timeout": 2}
        addresses = [f"ns=2;s={name}" for name in data["tags"]]
    else:
        return data
    for tag, address in zip(data["tags"].values(), addresses, strict=True):
        tag["address"] = address
    return data


class Site:
    def __init__(self, folder, data):
        self.file, self.state, self.data = folder / "rig.toml", folder / "state", data
        self.state.mkdir()
        self.edit(lambda data: None)

    @property
    def tuner(self):
        return Tuner(self.backend, "tester", "test")

    def call(self, op, **arguments):
        with self.backend.connect() as client:
            return client.call(op, **arguments)

    def get(self, path):
        return self.call("get", paths=[path])[path]["value"]

    def set(self, values):
        with self.backend.connect() as client:
            client.set(values, "operator")

    def edit(self, change):
        change(self.data)
        self.file.write_text(tomlkit.dumps(self.data))

    def reload(self):
        return self.call("reload", user="engineer", way="reload")

    def until(self, condition):
        return wait_until(lambda: condition() or self.backend.wait(), timeout=60)

    def until_in_auto(self):
        self.until(lambda: [self.get(f"loops.{name}.actual_mode") for name in "ab"] == ["auto", "auto"])

    def run(self, scans):
        for _ in range(scans):
            self.backend.wait()

    def gains(self):
        return [self.get(f"loops.{name}.gain") for name in "ab"]

    def decouplers(self):
        return self.call("project")["data"].get("decouplers", {})

    def audit(self):
        """Each line's path, old value and new value."""
        lines = map(json.loads, (self.state / "audit.jsonl").read_text().splitlines())
        return [(line["path"], line["old"], line["new"]) for line in lines]

    def outcome(self, number):
        result = self.tuner.history.result(number)
        return result["outcome"], result.get("verdict")

    def propose(self, controller, trial=0.3, **terms):
        """The number of a proposal for both loops, as if an experiment had made it. Its trial takes `trial` seconds."""
        request = Request("relay", "a,b", "5", "5")
        with self.backend.connect() as client, self.backend.history.entry() as number:
            group = find_group(in_service(client, request.name), request, needs_decoupler=False)
            result = Runner(self.backend, client, request, "tester", "test").blank(number) | {
                "outcome": "proposed",
                "reason": "it is prepared",
                "controller": controller.as_dict(),
                "model": self.data["plant"]["model"],
                "tuning": tuning_of(group, controller, PLANT),
                "trial": {"duration": trial, "nudges": [0.1, 0.1], "floors": [0.2, 0.2], "bands": [5, 5]} | terms,
                "signature": signature_of(group.project, group.loops),
            }
            self.backend.history.save(result)
        return number

    def apply_and_hang_up(self, number):
        """As a caller that is killed once the trial has begun."""
        activity = Progress("trial", 0, 0, "").of("tester", "test", "apply", "a,b", ["a", "b"])
        self.call("tuning_apply", number=number, activity=activity)


class VirtualSite(Site):
    def __enter__(self):
        self.backend = VirtualController(Simulation(load_project(self.file)), self.state)
        return self

    def __exit__(self, *exception):
        self.backend.engine.tunings.close()

    def stop(self):
        """Leave the state as a stop in order does. Without this, a restart is one after a crash."""
        self.backend.engine.changes.retention.stopped = True
        self.backend.engine.changes.save()

    def restart(self):
        self.backend.restart(load_project(self.file))
        self.run(3)


class LiveSite(Site):
    """Its plant is started by whoever makes it."""

    def __enter__(self):
        self.backend, self._running = LiveBackend(self.state), ExitStack()
        self.start()
        self.until_in_auto()
        return self

    def __exit__(self, *exception):
        self._running.close()

    def start(self):
        self.process = self._running.enter_context(live.controller(self.file, self.state))

    def kill(self):
        self.process.kill()
        self._running.close()

    def restart(self):
        self.kill()
        self.start()
        self.until(lambda: self.get("loops.a.actual_mode") not in ("initialising", "hold"))
