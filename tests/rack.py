"""A controller on a link that the test works by hand. Its tags are a, b, c (inputs) and u, v, w (0 to 100)."""

from pathlib import Path

import numpy as np

from crossloop.blocks.core.quality import GOOD
from crossloop.config.loader import parse_project
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import RawValues
from crossloop.drivers.link import Delivery
from crossloop.drivers.machine import LinkMachine, Step
from crossloop.drivers.pacing import MAX_BACK_OFF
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
        self._online, self._links = True, None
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
        self._online = False
        self._link().note_loss(self.time - MAX_BACK_OFF, "cut")  # so long ago that `reconnect` need not wait
        return self

    def reconnect(self, **moved):
        self.cut().device.update(moved)
        self._online = True
        return self

    def request(self):
        pass

    def collect(self, deadline):
        if (check := self._link().checks.start) <= self.time and self._machine.is_serving:
            self._serve(check)
        self._machine.request(self.time)
        self._serve()
        return self._machine.collect()

    def send(self, values, expires, insist=()):
        self._record(values)
        self._machine.send(values, expires, insist)
        self._serve()

    def is_reading(self):
        return self._machine.is_reading

    def being_written(self):
        return self._machine.outputs.being_written()

    def apply(self, name, value):
        """What the device does with a write."""
        self.device[name] = value

    def health(self):
        return self._machine.health.report()

    def close(self, last_values=None):
        self._record(last_values)
        self._machine.close(last_values, np.inf)
        self._serve()
        return self._machine.closed_cleanly

    def _record(self, values):
        """`writes` keeps what the controller asked for, and `device` what the link let through."""
        sent = zip(self._outputs, values.tolist(), strict=True)
        self.writes.append({name: value for name, value in sent if not np.isnan(value)})

    def _link(self):
        """The link's state machine. As in the runtime, a change to the device or its tags makes a new one."""
        running, links = self.controller.program.project, self.controller.links
        if links is not self._links or running is not self._project:
            device, inputs, outputs = layout = running.devices["d"], running.inputs("d"), running.outputs("d")
            if links is not self._links or layout != self._layout:
                self._inputs, self._outputs = list(inputs), {name: Codec(tag, device) for name, tag in outputs.items()}
                self._machine = LinkMachine(
                    inputs, outputs, list(self._outputs.values()), device.timeout, running.handshake
                )
            self._links, self._project, self._layout = links, running, layout
        return self._machine

    def _serve(self, now=None):
        machine, outputs, now = self._machine, self._outputs.items(), now or self.time
        while self._online and (step := machine.next_step(now)) not in (Step.WAIT, Step.END):
            if step is Step.WRITE and (numbers := machine.begin_write(now)):
                for (name, codec), number in zip(outputs, numbers, strict=True):
                    if number is not None:
                        self.apply(name, codec.value(number)[0])
                machine.note_write(now, {})
            elif step is Step.CHECK:
                machine.note_check(now, self._read_back())
            elif step in (Step.READ, Step.READ_BACK):
                inputs = (np.array([of[name] for name in self._inputs], float) for of in (self.device, self.quality))
                machine.note_read(
                    now, Delivery(now, *inputs), {}, self._read_back() if step is Step.READ_BACK else None
                )

    def _read_back(self):
        return RawValues([codec.number(self.device[name], clamp=False) for name, codec in self._outputs.items()], {})
