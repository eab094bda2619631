"""A controller on a link that the test works by hand. Its tags are a, b, c (inputs) and u, v, w (0 to 100)."""

from pathlib import Path

import numpy as np

from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.blocks.io import output_state
from crossloop.config.loader import parse_project
from crossloop.drivers.link import Delivery, LinkHealth
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.state.carry_over import CarryOver


def project(body, period=0.1, **tag_keys):
    """`tag_keys` adds keys to a tag, as in `u='safe = 0'`. One with `raw` is an integer."""
    lines = [f"period = {period}", "[devices.d]", 'protocol = "modbus"', 'host = "127.0.0.1"', "[tags]"]
    for i, name in enumerate("abcuvw"):
        kind = "int16" if "raw" in tag_keys.get(name, "") else "float64"
        keys = [f'device = "d", address = "hr:{4 * i}", type = "{kind}"']
        keys += ["range = [0, 100]"] * (name in "uvw") + ([tag_keys[name]] if name in tag_keys else [])
        lines.append(f"{name} = {{ {', '.join(keys)} }}")
    return parse_project("\n".join([*lines, body]), Path("rack.toml"))


def loop(law="pid = { gain = 2, ti = 5 }", name="one", pv="a", mv="u", mode="auto", more=""):
    wired = f'mv = "{mv}"' if mv else ""
    return f'[loops.{name}]\npv = "{pv}"\n{wired}\nmode = "{mode}"\n{law}\n{more}\n'


class Rack:
    def __init__(self, body, period=0.1, tags=None, **start):
        self.period, self.time, self._tags = period, 0.0, tags or {}
        self.device = {"a": 10.0, "b": 20.0, "c": 30.0, "u": 40.0, "v": 50.0, "w": 60.0, **start}
        self.quality = dict.fromkeys(self.device, GOOD)
        self.writes = []
        self._online, self._news = True, output_state.FRESH
        self.controller = Controller(project(body, period, **self._tags), {"d": self})
        self.get = self.controller.get
        self.scan()

    def scan(self, count=1, periods=1, **inputs):
        self.device |= inputs
        for _ in range(count):
            self.time += periods * self.period
            self.controller.scan(self.time, periods * self.period)
        return self

    def feed(self, path, **signals):
        """Scan once for each sample of the signals, and give the path's values."""
        samples = zip(*signals.values(), strict=True)
        return np.array([self.scan(**dict(zip(signals, row, strict=True))).get(path) for row in samples])

    def set(self, owner="loops.one", **values):
        self.controller.set({f"{owner}.{name}": value for name, value in values.items()})
        return self

    def reload(self, body):
        self.controller.swap(
            CarryOver(self.controller.program, compile_project(project(body, self.period, **self._tags)))
        )
        return self

    def cut(self):
        self._online, self._news = False, output_state.LOST
        return self

    def reconnect(self, **moved):
        self.device |= moved
        self._online, self._news = True, output_state.CHANGED if moved else output_state.FRESH
        return self

    def request(self):
        pass

    def collect(self, deadline):
        running = self.controller.program.project
        inputs, outputs = running.inputs("d"), running.outputs("d")
        qualities = np.array([self.quality[name] if self._online else BAD for name in inputs], dtype=float)
        news, self._news = self._news, None
        return Delivery(
            self.time,
            np.array([self.device[name] for name in inputs], dtype=float),
            qualities,
            None if news is None else np.full(len(outputs), float(news)),
            np.array([self.device[name] for name in outputs], dtype=float),
        )

    def send(self, values, expires):
        names = self.controller.program.project.outputs("d")
        sent = {name: value for name, value in zip(names, values.tolist(), strict=True) if not np.isnan(value)}
        self.writes.append(sent)
        self.device |= sent

    def health(self):
        return LinkHealth(self._online)

    def close(self, last_values=None):
        self.send(last_values, 0)
        return True
