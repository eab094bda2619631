"""The `[plant]` table of a project: what the simulator puts behind the tags.

A user's plant class or FMU is only named here. The simulator loads it, so that checking or running a project never
executes it; its signals and parameters are therefore checked later, by the same `signal_problems`.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, ClassVar, NamedTuple, TypeVar

from pydantic import AfterValidator, Field, StrictBool, ValidationError

from crossloop.config.chains import ChainError, chained_paths, routes
from crossloop.config.devices import Device
from crossloop.config.endpoint import EndpointSettings
from crossloop.config.lines import Key
from crossloop.config.model import ModelTables
from crossloop.config.plant_kinds import PLANTS
from crossloop.config.schema import DOTTED_KEYS, Duration, Integer, Number, PositiveDuration, Size, Table
from crossloop.config.simulated_elements import MotorValveTable, RelayTable, element_problems
from crossloop.config.tags import Tag
from crossloop.errors import suggest

T = TypeVar("T", bound=Table)
Problems = Iterator[tuple[Key, str]]

_FMU_KEYS = ("scale", "step", "settle", "timeout")


class SensorTable(Table):
    """What stands between a plant's output and its tag. Sizes are in the tag's unit."""

    noise: Size = 0.0
    """Standard deviation of white noise."""
    resolution: Size = 0.0
    """The reading is a multiple of this."""
    bias: Number = 0.0
    drift: Number = 0.0
    """Growth of the error, per second."""
    spike: Size = 0.0
    """Height of single wild readings, of either sign."""
    spike_every: PositiveDuration = 10.0
    """Mean time between spikes."""
    frozen: StrictBool = False
    """The reading stays where it is, and looks good."""
    broken: StrictBool = False
    """The wire is broken."""


class ActuatorTable(Table):
    """What stands between a tag and a plant's input. Sizes are in the tag's unit."""

    lag: Duration = 0.0
    rate_limit: Annotated[Number, Field(gt=0)] | None = None
    """The fastest travel, per second."""
    dead_band: Size = 0.0
    """Backlash: the command travels this far after a reversal before the actuator follows."""
    stiction: Size = 0.0
    """The actuator sticks until the command is this far away, and then jumps to it."""
    stuck: StrictBool = False


def _not_zero(factor: float) -> float:
    if abs(factor) < 1e-100:
        raise ValueError("should not be zero")
    return factor


class ScaleTable(Table):
    """The unit of an FMU's variable: the tag's value is factor × the variable's value + offset."""

    factor: Annotated[Number, AfterValidator(_not_zero)] = 1.0
    offset: Number = 0.0


class PlantSignals(NamedTuple):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.inputs + self.outputs


def _names_fmu(kind: str) -> bool:
    return kind.lower().endswith(".fmu")


def _known_kind(kind: str) -> str:
    if _names_fmu(kind) or re.fullmatch(r".+:\w+", kind):
        return kind
    key = re.sub(r"[\s_]+", "-", kind.strip().lower())
    if key not in PLANTS:
        own = "a plant of your own is 'file.py:Class' or 'file.fmu'"
        raise ValueError(f"unknown plant '{kind}'; {suggest(key, PLANTS)} ({own})")
    return key


class PlantTable(Table):
    hints: ClassVar = {"time_unit": 'times here are seconds, or have a unit of their own, as in lags = ["16.7min"]'}

    kind: Annotated[str, AfterValidator(_known_kind)]
    """A built-in plant such as `linear`, an FMU as `file.fmu`, or a class as `file.py:Class` or `module:Class`."""
    operating_point: Annotated[dict[str, Number], DOTTED_KEYS] = Field(default_factory=dict)
    """Where the inputs start and, for a linear plant, the outputs that belong to them."""
    parameters: Annotated[dict[str, Number], DOTTED_KEYS] = Field(default_factory=dict)
    initial: Annotated[dict[str, Number], DOTTED_KEYS] = Field(default_factory=dict)
    """Outputs that do not start at their equilibrium, such as tank levels."""
    signals: Annotated[dict[str, str], DOTTED_KEYS] = Field(default_factory=dict)
    """The tag of each signal of the plant that goes by another name in the project."""
    model: ModelTables = Field(default_factory=dict)
    """The transfer matrix of a linear plant, in seconds."""
    sensors: dict[str, SensorTable] = Field(default_factory=dict)
    actuators: dict[str, ActuatorTable] = Field(default_factory=dict)
    relays: dict[str, RelayTable] = Field(default_factory=dict)
    """The inputs that a relay feeds, or one that heats and one that cools."""
    motor_valves: dict[str, MotorValveTable] = Field(default_factory=dict)
    """The inputs that are the position of a motor valve."""
    endpoints: dict[str, EndpointSettings] = Field(default_factory=dict)
    """How the simulator plays each device."""
    seed: Annotated[Integer, Field(ge=0)] = 0
    """Of all noise and random faults."""
    scale: dict[str, ScaleTable] = Field(default_factory=dict)
    """For an FMU: the signals whose unit is not that of their tag."""
    step: PositiveDuration | None = None
    """For an FMU: the length of its communication step."""
    settle: Duration = 0.0
    """For an FMU: how long it runs at its operating point before time 0."""
    timeout: Annotated[PositiveDuration, Field(le=86400)] = 10.0
    """For an FMU: how long its initialisation or one step may take by the clock."""

    @property
    def is_fmu(self) -> bool:
        return _names_fmu(self.kind)

    def own_signals(self) -> PlantSignals:
        """Those of a built-in plant."""
        kind = PLANTS[self.kind]
        inputs = tuple(dict.fromkeys(name for row in self.model.values() for name in row if name not in self.model))
        return PlantSignals(kind.inputs, kind.outputs) if kind.outputs else PlantSignals(inputs, tuple(self.model))

    def tag_names(self, signals: PlantSignals) -> dict[str, str]:
        """The tag that each signal binds to, if the project has it. `signals` may be written either way round."""
        renamed = dict(pair if pair[0] in signals.names else pair[::-1] for pair in self.signals.items())
        taken = set(renamed.values())
        return {name: renamed.get(name, name) for name in signals.names if name in renamed or name not in taken}

    def direction(self, output_tag: str, input_tag: str) -> int:
        """1 or -1, as one tag moves another while all loops are open. 0 if it does not, or if that is not known.

        In a chain, `input_tag` may be a signal in the middle. Parallel routes count only if they agree.
        """
        if self.kind not in PLANTS:
            return 0
        signals = self.own_signals()
        of_tag = {tag: name for name, tag in self.tag_names(signals).items()}
        ends = source, output = of_tag.get(input_tag), of_tag.get(output_tag)
        if self.model:
            paths = chained_paths(self.model).items()
            signs = {path.direction for route, path in paths if path and (route[0], route[-1]) == ends}
            return signs.pop() if len(signs) == 1 else 0
        if output not in signals.outputs or source not in signals.inputs:
            return 0
        return PLANTS[self.kind].signs[signals.outputs.index(output)][signals.inputs.index(source)]

    def spellings(self, signals: PlantSignals) -> dict[str, str]:
        """The signal meant by each name in the plant's tables and paths: its own name, or else its tag's."""
        return {tag: name for name, tag in self.tag_names(signals).items()} | {name: name for name in signals.names}


def plant_problems(plant: PlantTable, tags: Mapping[str, Tag], devices: Mapping[str, Device] | None = None) -> Problems:
    """What is wrong with a plant among a project's tags and devices. Keys start with `plant`."""
    yield from element_problems(plant.relays, plant.motor_valves, tags)
    if devices is not None:
        yield from _endpoint_problems(plant, tags, devices)
    if plant.kind == "linear" and not plant.model:
        yield ("plant", "kind"), "a linear plant needs a [plant.model.OUTPUT] table for each output"
        return
    yield from _kind_problems(plant)
    if (kind := PLANTS.get(plant.kind)) is None:
        return
    if kind.full:
        height = plant.parameters.get(kind.full, getattr(kind.parameters(), kind.full))
        for name in (name for name, level in plant.initial.items() if not 0 <= level <= height):
            yield ("plant", "initial", name), f"a tank holds from 0 to {height:g} cm"
    elif plant.initial:
        yield ("plant", "initial"), f"a {plant.kind} plant starts at rest; move its operating_point instead"
    for name, value in plant.parameters.items():
        try:
            changed(kind.parameters(), name, value)
        except ValueError as error:
            yield ("plant", "parameters", name), str(error)
    yield from signal_problems(plant, plant.own_signals(), tags)


def _kind_problems(plant: PlantTable) -> Problems:
    """Keys that belong to another kind of plant, and chains that cannot be simulated."""
    for key in () if plant.is_fmu else plant.model_fields_set.intersection(_FMU_KEYS):
        yield ("plant", key), f"applies only to an FMU, and this plant is '{plant.kind}'"
    if plant.kind != "linear" and plant.model:
        yield ("plant", "model"), f"only a linear plant takes a model, and this one is '{plant.kind}'"
    try:
        routes(plant.model)
    except ChainError as error:
        yield ("plant", "model", error.output, error.source), str(error)


def signal_problems(plant: PlantTable, signals: PlantSignals, tags: Collection[str]) -> Problems:
    """Names in the plant's tables that are not its signals, and signals that cannot be bound."""
    for name in set(signals.inputs) & set(signals.outputs):
        yield ("plant", "model", name), f"'{name}' is both an input and an output of the plant"
    yield from _binding_problems(plant, signals, tags)
    spellings = plant.spellings(signals)
    point = ("signal", signals.names) if plant.kind == "linear" else ("input", signals.inputs)
    for key, (role, allowed) in {
        "operating_point": point,
        "initial": ("output", signals.outputs),
        "sensors": ("output", signals.outputs),
        "actuators": ("input", signals.inputs),
        "relays": ("input", signals.inputs),
        "motor_valves": ("input", signals.inputs),
        "scale": ("signal", signals.names),
    }.items():
        for name in getattr(plant, key):
            if spellings.get(name) not in allowed:
                hint = suggest(name, allowed)
                if name in spellings and key == "operating_point":
                    hint = "give only inputs here; outputs follow from them, or start at `initial`"
                elif name in spellings and key == "sensors" and plant.kind == "linear":
                    hint = f"to measure this input, add `model.{name}.source = {{ gain = 1 }}`"
                yield ("plant", key, name), f"the plant has no {role} '{name}'; {hint}"


def _binding_problems(plant: PlantTable, signals: PlantSignals, tags: Collection[str]) -> Problems:
    bound: set[str] = set()
    for key, value in plant.signals.items():
        name, tag = (key, value) if key in signals.names or value not in signals.names else (value, key)
        if name not in signals.names:
            yield ("plant", "signals", key), f"the plant has no signal '{name}'; {suggest(name, signals.names)}"
        elif tag not in tags:
            yield ("plant", "signals", key), f"there is no tag '{tag}'; {suggest(tag, tags)}"
        elif tag in bound:
            yield ("plant", "signals", key), f"the tag '{tag}' is bound to two signals"
        bound.add(tag)
    if tags and not plant.signals and not any(name in tags for name in signals.names):
        example = f'signals = {{ {signals.outputs[0]} = "TAG" }}'
        yield (
            ("plant", "kind"),
            f"no tag has the name of a plant signal ({', '.join(signals.names[:8])}); write {example}",
        )


def _endpoint_problems(plant: PlantTable, tags: Mapping[str, Tag], devices: Mapping[str, Device]) -> Problems:
    for name, settings in plant.endpoints.items():
        if name not in devices:
            yield ("plant", "endpoints", name), f"there is no device '{name}'; {suggest(name, devices)}"
            continue
        own = [key for key, tag in tags.items() if tag.device == name]
        for key in (key for key in settings.outputs if key not in own):
            yield ("plant", "endpoints", name, "outputs", key), f"'{name}' has no tag '{key}'; {suggest(key, own)}"
        for key, message in settings.misfits(devices[name].protocol).items():
            yield ("plant", "endpoints", name, key), message


def changed(table: T, name: str, value: object) -> T:
    """A table with one other value. Raises ValueError with a message for the user."""
    fields = type(table).model_fields
    key = name if name in fields else name.lower()
    if key not in fields:
        raise ValueError(f"there is no parameter '{name}'; {suggest(name, fields)}")
    try:
        return table.model_validate(dict(table) | {key: value})
    except ValidationError as failure:
        cause = failure.errors()[0]["msg"].removeprefix("Input ").removeprefix("Value error, ")
        raise ValueError(f"{cause}, not {value!r}") from None
