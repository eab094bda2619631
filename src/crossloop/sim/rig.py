"""A plant wired to a project's tags.

    tags → PLC program → relays and motors → actuators → + load → plant → + load → sensors → tags

`tags` is the memory of the simulated devices, in engineering units. A tag that the plant does not know keeps what is
written to it. The rig has no clock: each `step` is `dt` long. Its paths are

    plant.PARAMETER                 such as plant.gamma1 or plant.model.top.steam.gain
    plant.SIGNAL                    the true value; an input without a tag can be set
    plant.load.SIGNAL               an upset that is added to an input or an output
    plant.sensors.SIGNAL.KEY        a key of [plant.sensors.SIGNAL], and likewise for actuators
    plant.tags.TAG                  the device's memory, as another client would read and write it
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple, Protocol

from crossloop.config.duration import parse_duration
from crossloop.config.plant import ActuatorTable, SensorTable, changed, signal_problems
from crossloop.config.project import Project
from crossloop.config.tags import Tag
from crossloop.errors import InputError, suggest
from crossloop.signal_path import PLANT, SignalPath
from crossloop.sim.final_elements import SimulatedMotorValve, SimulatedRelays
from crossloop.sim.instruments import SimulatedActuator, SimulatedSensor
from crossloop.sim.plants import build_plant
from crossloop.sim.plants.linear import LinearPlant

PLANT_TAGS = PLANT / "tags"
_TIME = re.compile(r"model\..*\.(delay|lag|lead)\d*")
"""The parameters that may be given with a unit."""


class PlcProgram(Protocol):
    """Logic that runs in the simulated devices, between their memory and the actuators."""

    def cycle(self, rig: "Rig") -> Mapping[str, float]:
        """Run for `rig.dt`, reading and writing `rig.tags`. Returns commands that replace those in the same tags."""


class _Point(NamedTuple):
    """What stands behind a path."""

    get: Callable[[], Any]
    put: Callable[[Any], None] | None = None
    refusal: str = "is calculated by the plant, and cannot be set; to disturb a signal, set plant.load.SIGNAL"
    """What is said if there is no `put`."""


class Rig:
    def __init__(self, project: Project, seed: int | None = None, steps_per_scan: int = 1) -> None:
        table, tags = project.plant, project.tags
        if table is None:
            raise InputError(f"{project.path}: has no [plant] table, so there is nothing to simulate")
        self.dt = project.period / steps_per_scan
        self.seed = table.seed if seed is None else seed
        try:
            self.plant = build_plant(table, self.dt, project.path.parent, tags)
        except ValueError as error:
            raise InputError(f"{project.path}: plant: {error}") from None
        self._steps_per_scan = steps_per_scan
        self.program: PlcProgram | None = None
        self.halted: set[str] = set()
        """The devices whose CPU is in STOP or restarting."""
        signals = self.plant.signals
        if problems := [f"{'.'.join(map(str, key))}: {text}" for key, text in signal_problems(table, signals, tags)]:
            raise InputError("\n".join(f"{project.path}: {problem}" for problem in problems))
        bound = {name: tag for name, tag in table.tag_names(signals).items() if tag in tags}
        self.driven = {bound[name]: index for index, name in enumerate(signals.inputs) if name in bound}
        """The tags that drive the plant, each with the index of its input."""
        self.measured = {bound[name]: index for index, name in enumerate(signals.outputs) if name in bound}
        self.tags = {name: _resting_value(tag) for name, tag in tags.items()}
        self.tags |= {tag: self.plant.resting_inputs[index] for tag, index in self.driven.items()}
        self._feedbacks = [
            (feedback, index, _position_scale(tags[tag], tags[feedback]))
            for tag, index in self.driven.items()
            if (feedback := tags[tag].feedback) and feedback not in self.measured
        ]
        """Each position feedback that the plant does not give itself, with the index of its input."""

        self._spellings = table.spellings(signals)
        self._commands = self._inputs = list(self.plant.resting_inputs)
        # Only what departs from the ideal is listed here, by index, so that an ideal rig costs next to nothing.
        self._input_loads: dict[int, float] = {}
        self._output_loads: dict[int, float] = {}
        self._actuators: dict[int, SimulatedActuator] = {}
        self._sensors: dict[int, SimulatedSensor] = {}
        self._elements: dict[int, SimulatedRelays | SimulatedMotorValve] = {}
        for name, relays in table.relays.items():
            self._elements[signals.inputs.index(self._spellings[name])] = SimulatedRelays(relays, self.dt)
        for name, valve in table.motor_valves.items():
            index = signals.inputs.index(self._spellings[name])
            self._elements[index] = SimulatedMotorValve(valve, self.dt, self._commands[index])
        contacts = {tag: index for index, element in self._elements.items() for tag in element.contacts}
        self._contact_devices = {tag: tags[tag].device for tag in contacts}
        self.driven |= contacts
        # The valves' feedbacks and end stops are measured as further outputs, after those of the plant.
        readings = [tag for element in self._elements.values() for tag in element.readings]
        self.measured |= {tag: index for index, tag in enumerate(readings, start=len(signals.outputs))}
        for name, flaws in table.actuators.items():
            self._actuator(signals.inputs.index(self._spellings[name])).settings = flaws
        for name, errors in table.sensors.items():
            self._sensor(signals.outputs.index(self._spellings[name])).settings = errors
        self._measure()

    def step(self, held: bool = False) -> None:
        """Move on by `dt`. While a bench gets ready the process is `held`, and only the PLC program runs."""
        tags = self.tags if self.program is None else {**self.tags, **self.program.cycle(self)}
        if held:
            return
        inputs = self._commands
        for tag, index in self.driven.items():
            inputs[index] = tags[tag]
        for index, element in self._elements.items():
            halted = [tag for tag in element.contacts if self._contact_devices[tag] in self.halted]
            inputs[index] = element.move(self.tags, halted)
        if self._actuators or self._input_loads:
            inputs = inputs.copy()
            for index, actuator in self._actuators.items():
                inputs[index] = actuator.move(inputs[index])
            for index, load in self._input_loads.items():
                inputs[index] += load
        self._inputs = inputs
        self.plant.advance(inputs)
        self._measure()

    def read(self, tag: str) -> float:
        return self.tags[tag]

    def write(self, tag: str, value: float) -> None:
        if tag not in self.measured:
            self.tags[tag] = value
        if tag in self._contact_devices:
            self._elements[self.driven[tag]].note_write(tag)

    def reader(self, path: str) -> Callable[[], Any]:
        """A function that gives the present value of a `plant.` path."""
        return self._find(path).get

    def get(self, path: str) -> Any:
        return self._find(path).get()

    def set(self, values: Mapping[str, object]) -> None:
        """Change all of these paths, or none."""
        with ExitStack() as undo:
            for path, value in values.items():
                get, put, refusal = self._find(path)
                if put is None:
                    raise InputError(f"{path}: {refusal}")
                before = get()
                try:
                    put(value)
                except ValueError as error:
                    raise InputError(f"{path}: {error}") from None
                undo.callback(put, before)
            undo.pop_all()
        self._measure(new_step=False)

    def _measure(self, new_step: bool = True) -> None:
        outputs = self.plant.outputs
        if self._sensors or self._output_loads:
            outputs = outputs.copy()
            for index, load in self._output_loads.items():
                outputs[index] += load
            for index, sensor in self._sensors.items():
                if new_step:
                    sensor.advance()
                outputs[index] = sensor.measure(outputs[index])
        if self._elements:
            outputs = [*outputs, *(value for one in self._elements.values() for value in one.readings.values())]
        for tag, index in self.measured.items():
            self.tags[tag] = outputs[index]
        for tag, index, (gain, offset) in self._feedbacks if new_step else ():
            self.tags[tag] = gain * (self._inputs[index] - self._input_loads.get(index, 0.0)) + offset

    def _sensor(self, index: int) -> SimulatedSensor:
        if index not in self._sensors:
            seed = f"{self.seed}/{self.plant.signals.outputs[index]}"
            sensor = SimulatedSensor(SensorTable(), self.dt, seed, self._steps_per_scan)
            sensor.reading = self._true_output(index)
            self._sensors[index] = sensor
        return self._sensors[index]

    def _actuator(self, index: int) -> SimulatedActuator:
        if index not in self._actuators:
            self._actuators[index] = SimulatedActuator(ActuatorTable(), self.dt, self._commands[index])
        return self._actuators[index]

    def _true_output(self, index: int) -> float:
        return self.plant.outputs[index] + self._output_loads.get(index, 0.0)

    def _find(self, path: str) -> _Point:
        name = SignalPath(SignalPath(path).name if SignalPath(path).section == PLANT else path)
        group, rest = name.section, SignalPath(name.name)
        parameters = self.plant.parameters()
        if name in parameters:
            change = _numeric(partial(self.plant.change, name))
            return _Point(lambda: self.plant.parameters()[name], _timed(change) if _TIME.fullmatch(name) else change)
        if name in self._spellings:
            return self._signal_point(self._spellings[name])
        if group == "tags" and rest in self.tags:
            put = None if rest in self.measured else _numeric(partial(self.write, rest))
            return _Point(partial(self.read, rest), put)
        if group == "load" and rest in self._spellings:
            is_input, index = self._place(self._spellings[rest])
            loads = self._input_loads if is_input else self._output_loads
            return _Point(partial(loads.get, index, 0.0), _numeric(partial(self._load, is_input, index)))
        signal, key = rest.owner, rest.field
        if signal in self._spellings:
            is_input, index = self._place(self._spellings[signal])
            if group == "actuators" and is_input and key in ActuatorTable.model_fields:
                return _setting(self._actuator(index), key)
            if group == "sensors" and not is_input and key in SensorTable.model_fields:
                return _setting(self._sensor(index), key)
        raise InputError(f"there is no signal '{path}'; {suggest(path, self._paths())}")

    def _load(self, is_input: bool, index: int, load: float) -> None:
        (self._input_loads if is_input else self._output_loads)[index] = load
        if not is_input and isinstance(self.plant, LinearPlant):
            self.plant.pass_on_load(self.plant.signals.outputs[index], load)

    def _signal_point(self, name: str) -> _Point:
        is_input, index = self._place(name)
        if not is_input:
            return _Point(partial(self._true_output, index))
        if tags := [tag for tag, driven in self.driven.items() if driven == index]:
            refusal = (
                f"follows the tag '{tags[0]}', so set that tag, or the loop that writes it; plant.load.{name} adds a "
                "disturbance that the tag does not show"
            )
            return _Point(lambda: self._inputs[index], refusal=refusal)
        return _Point(lambda: self._commands[index], _numeric(partial(self._commands.__setitem__, index)))

    def _place(self, name: str) -> tuple[bool, int]:
        inputs, outputs = self.plant.signals
        return (True, inputs.index(name)) if name in inputs else (False, outputs.index(name))

    def _paths(self) -> list[SignalPath]:
        signals = self.plant.signals
        paths = [PLANT / name for name in (*self.plant.parameters(), *signals.names)]
        paths += [PLANT / "load" / name for name in signals.names] + [PLANT_TAGS / tag for tag in self.tags]
        paths += [PLANT / "sensors" / name / key for name in signals.outputs for key in SensorTable.model_fields]
        paths += [PLANT / "actuators" / name / key for name in signals.inputs for key in ActuatorTable.model_fields]
        return paths


def _setting(instrument: Any, key: str) -> _Point:
    def put(value: object) -> None:
        instrument.settings = changed(instrument.settings, key, value)

    return _Point(lambda: getattr(instrument.settings, key), put)


def _numeric(put: Callable[[float], None]) -> Callable[[object], None]:
    def checked(value: object) -> None:
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise ValueError(f"should be a number, not {value!r}")
        put(float(value))

    return checked


def _timed(put: Callable[[object], None]) -> Callable[[object], None]:
    return lambda value: put(parse_duration(value))


def _position_scale(output: Tag, feedback: Tag) -> tuple[float, float]:
    """The gain and the offset of a transmitter whose range stands for the output's, unless both have one unit."""
    if not (output.range and feedback.range) or (output.unit and output.unit == feedback.unit):
        return 1.0, 0.0
    gain = (feedback.range[1] - feedback.range[0]) / (output.range[1] - output.range[0])
    return gain, feedback.range[0] - gain * output.range[0]


def _resting_value(tag: Tag) -> float:
    low, high = tag.range or (0.0, 0.0)
    return min(max(0.0, low), high)
