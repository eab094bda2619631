"""From a project to a program.

The image holds, in this order: the header, each device's inputs and outputs, the banks of records, and the blocks'
memory. A scan runs the stages in three runs:

    the handshake          who has control?
    back, last to first    where do the actuators stand, and is each block being followed?
    step, first to last    the blocks, and then the actuators
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from crossloop.blocks.core.bank import Phase, Wires, runner
from crossloop.blocks.core.declaration import Array, Kind, layout_of
from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.blocks.decouplers.decoupler import PORT_WIDTH, Port
from crossloop.blocks.io.actuator import Actuator
from crossloop.config.decouplers import DecouplerInstance
from crossloop.config.instance import Pin
from crossloop.config.project import Project
from crossloop.config.wiring import back_links, driving_loops, levels
from crossloop.runtime.program.instances import all_instances
from crossloop.runtime.program.program import DeviceSlots, Program, Stage
from crossloop.runtime.program.signals import NOW, Placed, Signals
from crossloop.signal_path import BLOCKS, HANDSHAKE, LOOPS, OUTPUTS, REDUNDANCY, SignalPath

Wire = tuple[int, int]

_FROM_PORT = ("demand", "mv", "limit", "push", "withheld", "pending", "pending_time")
_TO_PORT = (
    *("demand", "mv", "withheld", "pending", "pending_time", "low", "high", "mv_min", "mv_max"),
    *("actual_mode", "paused", "paused_for", "downstream", "downstream_state", "downstream_limit"),
)


def compile_project(project: Project, runnable: bool = True) -> Program:
    """A program that is not `runnable` has no stages. It serves to read another process's snapshots."""
    return _Compiler(project).program(runnable)


def needed_runners(project: Project) -> set[tuple[type[Kind], Phase]]:
    return _Compiler(project).runners()


class _Compiler:
    def __init__(self, project: Project) -> None:
        self._project = project
        self._links = back_links(project)
        self._reporting = {consumer.path for consumer in self._links.values()}
        self._reporting |= {BLOCKS / name for name in project.elements}
        self._instances = all_instances(project, self._links)
        handshake, actuators = [HANDSHAKE] if project.handshake else [], [OUTPUTS / tag for tag in project.sources]
        self._banks = [bank for level in (handshake, *levels(project), actuators) for bank in self._by_kind(level)]
        self._parts: list[Array] = [np.array([math.nan, GOOD])]
        self._size = len(self._parts[0])
        self._tag_slots: dict[str, tuple[int, int, int]] = {}
        self._send_slots: dict[SignalPath, int] = {}

    def program(self, runnable: bool) -> Program:
        project = self._project
        device_areas = {name: self._place_device(name) for name in project.devices}
        starts = {path: self._place_record(path) for bank in self._banks for path in bank}
        starts |= {path: self._place_record(path) for path in self._instances if path not in starts}
        visible = self._size
        self._placed = {
            path: Placed(instance, starts[path], self._place(instance.kind.allocate(instance.values, project.period)))
            for path, instance in self._instances.items()
        }
        image = np.concatenate(self._parts)
        for placed in self._placed.values():
            image[placed.slot("memory_start")] = placed.memory.start
            image[placed.slot("memory_end")] = placed.memory.stop
        self._heard = self._tag_slots.get(project.handshake.heartbeat) if project.handshake else None
        for tag in project.sources:
            self._tag_slots[tag] = self._slot(OUTPUTS / tag, "value"), self._slot(OUTPUTS / tag, "quality"), NOW
        self._signals = Signals(project, self._tag_slots, self._placed)
        devices = {
            name: DeviceSlots(
                *areas, *(self._output_slots(name, field) for field in ("output_state", "read_back", "link_is_new"))
            )
            for name, areas in device_areas.items()
        }
        stages = tuple(self._stage(bank, phase) for bank, phase in self._plan()) if runnable else ()
        return Program(
            project,
            image,
            image.copy(),
            visible,
            stages,
            self._placed,
            devices,
            self._signals,
            driving_loops(project, self._links),
        )

    def runners(self) -> set[tuple[type[Kind], Phase]]:
        return {(self._instances[bank[0]].kind, phase) for bank, phase in self._plan()}

    def _by_kind(self, paths: Iterable[SignalPath]) -> Iterator[list[SignalPath]]:
        banks: dict[tuple[type[Kind], bool], list[SignalPath]] = {}
        for path in paths:
            kind = self._instances[path].kind
            banks.setdefault((kind, kind is Actuator or path in self._reporting), []).append(path)
        yield from banks.values()

    def _place(self, values: Array) -> slice:
        self._parts.append(values)
        self._size += len(values)
        return slice(self._size - len(values), self._size)

    def _place_record(self, path: SignalPath) -> int:
        instance = self._instances[path]
        return int(self._place(layout_of(instance.kind).record(instance.values)).start)

    def _place_device(self, name: str) -> tuple[slice, slice, int, slice]:
        inputs, outputs = self._project.inputs(name), self._project.outputs(name)
        values, qualities = self._place(np.full(len(inputs), math.nan)), self._place(np.full(len(inputs), float(BAD)))
        time, send = self._place(np.full(1, -math.inf)).start, self._place(np.full(len(outputs), math.nan))
        self._tag_slots |= {tag: (values.start + i, qualities.start + i, time) for i, tag in enumerate(inputs)}
        self._send_slots |= {OUTPUTS / tag: send.start + i for i, tag in enumerate(outputs)}
        return values, qualities, time, send

    def _slot(self, path: SignalPath, field: str) -> int:
        return self._placed[path].slot(field)

    def _output_slots(self, device: str, field: str) -> Any:
        return np.array([self._slot(OUTPUTS / tag, field) for tag in self._project.outputs(device)], dtype=np.intp)

    def _plan(self) -> list[tuple[list[SignalPath], Phase]]:
        first = [bank for bank in self._banks if bank == [HANDSHAKE]]
        rest = self._banks[len(first) :]
        backward = [bank for bank in reversed(rest) if bank[0] in self._reporting or bank[0].section == OUTPUTS]
        plan: list[tuple[list[list[SignalPath]], Phase]] = [(first, "step"), (backward, "back"), (rest, "step")]
        return [(bank, phase) for banks, phase in plan for bank in banks]

    def _stage(self, bank: list[SignalPath], phase: Phase) -> Stage:
        wire_in = self._back_wires if phase == "back" else self._step_wires
        wires_in = [wire for path in bank for wire in wire_in(path)]
        wires_out = [wire for path in bank for wire in self._result_wires(path)] if phase == "step" else []
        first, last = self._placed[bank[0]], self._placed[bank[-1]]
        run = runner(first.instance.kind, phase)
        return Stage(run, first.start, last.record.stop, _as_array(wires_in), _as_array(wires_out))

    def _input_wires(self, path: SignalPath, pins: Iterable[Pin]) -> Iterator[Wire]:
        for name, index in pins:
            value, quality = self._signals.slots(self._instances[path].wires[name, index])
            yield value, self._slot(path, name) + index
            yield quality, self._slot(path, f"{name}_quality") + index

    def _downstream_wires(self, path: SignalPath) -> Iterator[Wire]:
        for k, output in enumerate(layout_of(self._instances[path].kind).named("output")):
            if consumer := self._links.get(path / output):
                position = 0
                if consumer.path.section == BLOCKS:
                    name, index = consumer.pin
                    position = self._slot(consumer.path, name) + index - self._slot(consumer.path, "all_inputs")
                yield self._slot(consumer.path, "upstream") + position, self._slot(path, "downstream") + k
                yield self._slot(consumer.path, "upstream_state") + position, self._slot(path, "downstream_state") + k

    def _contact_wires(self, path: SignalPath) -> Iterator[Wire]:
        """An element learns the state of its contacts from their actuators, or from the tags that the PLC sets."""
        element = self._project.elements[path.name]
        for k, tag in enumerate(element.contacts.values()):
            if element.in_plc:
                value, state = self._signals.slots(tag)
            else:
                value, state = (self._slot(OUTPUTS / tag, field) for field in ("upstream", "upstream_state"))
            yield value, self._slot(path, "downstream") + k
            yield state, self._slot(path, "downstream_state") + k

    def _back_wires(self, path: SignalPath) -> Iterator[Wire]:
        wires = self._instances[path].wires
        if path.section == BLOCKS:
            # An inverse depends on the block's other inputs, so they are brought up to date.
            yield from self._input_wires(path, wires)
            yield from (
                self._contact_wires(path) if path.name in self._project.elements else self._downstream_wires(path)
            )
        elif ("applied", 0) in wires:
            yield from self._input_wires(path, [("applied", 0)])
            yield self._slot(HANDSHAKE, "in_control"), self._slot(path, "permitted")
        if path.section == OUTPUTS:
            yield from self._input_wires(path, [pin for pin in wires if pin[0].startswith("inner_")])
        if path.section == OUTPUTS and (shake := self._project.handshake):
            own = path.name in shake.frames[1]
            yield self._slot(HANDSHAKE, "listening" if own else "excluded"), self._slot(path, "muted")
        elif path.section == OUTPUTS and self._project.redundancy:
            yield self._slot(REDUNDANCY, "muted"), self._slot(path, "muted")

    def _step_wires(self, path: SignalPath) -> Iterator[Wire]:
        instance = self._instances[path]
        yield from self._input_wires(path, instance.wires)
        for field, source in instance.late_wires.items():
            yield self._signals.slots(source)[0], self._slot(path, field)
        if path.section == LOOPS:
            yield from self._downstream_wires(path)
            yield self._reading_time(instance.wires["pv", 0]), self._slot(path, "pv_time")
        elif isinstance(instance, DecouplerInstance):
            yield from self._port_wires(path, instance, _TO_PORT)
        elif path == HANDSHAKE and self._project.handshake:
            yield self._tag_slots[self._project.handshake.alive][2], self._slot(path, "read_at")
            if self._heard:
                yield self._heard[0], self._slot(path, "heard")
                yield self._heard[1], self._slot(path, "heard_quality")
            for i, tag in enumerate(self._project.handshake.applied):
                yield self._slot(OUTPUTS / tag, "is_initialised"), self._placed[path].memory.start + i
        elif instance.kind is Actuator and not instance.values["behind_blocks"]:
            yield from self._loop_wires(path, instance.wires["demand", 0].owner)

    def _reading_time(self, path: SignalPath) -> int:
        """The slot of the time at which a signal was read, if it stems from one device. Else that of the scan."""
        times, waiting, seen = set(), [path], {path}
        while waiting:
            signal = waiting.pop()
            if signal.section == BLOCKS and signal not in self._tag_slots:
                sources = set(self._instances[signal.owner].wires.values()) - seen
                waiting, seen = [*waiting, *sources], seen | sources
            else:
                times.add(self._tag_slots[signal][2] if signal in self._tag_slots else NOW)
        return times.pop() if len(times) == 1 else NOW

    def _loop_wires(self, actuator: SignalPath, driver: SignalPath) -> Iterator[Wire]:
        """What only some actuators need to know of their loop."""
        goes_safe = not math.isnan(self._instances[driver].values.get("safe_mv", math.nan))
        limited = any(map(self._instances[actuator].values.get, ("count", "supervises")))
        for name in [*(["going_to_safe"] if goes_safe else []), *(["mv_min", "mv_max"] if limited else [])]:
            yield self._slot(driver, name), self._slot(actuator, name)

    def _result_wires(self, path: SignalPath) -> Iterator[Wire]:
        if isinstance(instance := self._instances[path], DecouplerInstance):
            yield from ((port, loop) for loop, port in self._port_wires(path, instance, _FROM_PORT))
        elif path in self._send_slots:
            yield self._slot(path, "send"), self._send_slots[path]

    def _port_wires(self, path: SignalPath, decoupler: DecouplerInstance, fields: Iterable[str]) -> Iterator[Wire]:
        for i, loop in enumerate(decoupler.loops):
            port = self._placed[path].memory.start + i * PORT_WIDTH
            yield from ((self._slot(LOOPS / loop, name), port + layout_of(Port).columns[name]) for name in fields)


def _as_array(wires: list[Wire]) -> Wires:
    return np.array(wires, dtype=np.uint32).reshape(-1, 2)
