"""The faults of the takeover benchmark, and the project that suffers them."""

import tomllib
from signal import SIGKILL, SIGSTOP
from typing import NamedTuple

import tomlkit

from benchmarks.takeover_network import ADDRESS, NODES
from crossloop.config.examples import find_example
from tests.plc.projects import NOISE

PERIOD = 0.1


class Fault(NamedTuple):
    kind: str
    """The manual has one row for the faults of a kind."""
    takes_over: bool
    """Whether the standby should take over."""
    signal: int | None = None
    """It is sent to the active node."""
    cuts: tuple[tuple[str, str], ...] = ()
    """Each sender and receiver between which no packet gets through."""
    switchover: bool = False
    etcd_leader: bool = False
    """The leader of etcd is killed."""
    lasts: tuple[float, float] = (0.1, 1.2)
    """The least and the most seconds until the fault is mended, counted from the takeover if there should be one."""

    @property
    def cuts_link(self):
        return any("standby" in path for path in self.cuts)


def _both_ways(*others):
    return tuple(path for one in others for path in (("active", one), (one, "active")))


_STOPS = "The active node is killed or frozen"
_DEVICE = "The active node is cut off from the device"
_LINK = "The link between the nodes is cut"
FAULTS = {
    "kill": Fault(_STOPS, True, signal=SIGKILL),
    "freeze": Fault(_STOPS, True, signal=SIGSTOP),
    "cut to the device": Fault(_DEVICE, True, cuts=(("active", "device"),)),
    "cut from the device": Fault(_DEVICE, True, cuts=(("device", "active"),)),
    "cut device both ways": Fault(_DEVICE, True, cuts=_both_ways("device")),
    "cut everything": Fault(
        "The active node is cut off from everything", True, cuts=_both_ways("device", "standby", "etcd")
    ),
    "switchover": Fault("Switchover", True, switchover=True),
    "cut to the standby": Fault(_LINK, False, cuts=(("active", "standby"),), lasts=(0.3, 2.5)),
    "cut from the standby": Fault(_LINK, False, cuts=(("standby", "active"),), lasts=(0.3, 2.5)),
    "cut standby both ways": Fault(_LINK, False, cuts=_both_ways("standby"), lasts=(0.3, 2.5)),
    "cut from etcd": Fault("The active node is cut off from etcd", True, cuts=(("etcd", "active"),)),
    "kill etcd's leader": Fault("The leader of etcd is killed", False, etcd_leader=True, lasts=(5.5, 6.0)),
    "kill with etcd's leader": Fault(
        "That leader and the active node are killed", True, signal=SIGKILL, etcd_leader=True
    ),
}


def faults_for(arbiter):
    return [name for name in FAULTS if arbiter == "etcd" or "etcd" not in name]


def project_text(etcd=None, noise=False, period=PERIOD):
    """The example pipe-rig-pair on the benchmark's network. With the endpoints of etcd, it has no handshake."""
    data = tomllib.loads(find_example("pipe-rig-pair").project.read_text())
    data["period"] = period
    data["devices"]["plc"]["host"] = ADDRESS["device"]
    # A dozen real-time controllers on one machine can starve each other and the plant.
    data["runtime"] = {"priority": 0}
    pair = data["redundancy"]
    if etcd:
        del data["handshake"]
        data["tags"] = {name: data["tags"][name] for name in ("flow", "pressure", "valve", "drive")}
        pair = data["redundancy"] = {"etcd": etcd, "a": {}, "b": {}}
    pair["secret_file"] = "pair.secret"
    for node in NODES:
        pair[node]["link"] = f"{ADDRESS[node]}:7400"
    if noise:
        data["plant"]["sensors"] = NOISE["plant.sensors"]
    return tomlkit.dumps(data)
