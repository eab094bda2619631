"""A claim on a group of loops. All methods run on the scan's thread."""

from collections.abc import Mapping
from contextlib import suppress

from crossloop.blocks.core.quality import GOOD, QUALITIES
from crossloop.blocks.laws.loop import Mode, Reason
from crossloop.errors import Refused
from crossloop.runtime.experiment.plc_checks import not_in_auto, unreadable
from crossloop.runtime.experiment.plc_writer import PlcWriter
from crossloop.runtime.program.commands import Changes
from crossloop.runtime.program.program import Program
from crossloop.runtime.program.status import loop_reason
from crossloop.runtime.replies import Activity, Value
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.state.carry_over import CarryOver
from crossloop.signal_path import DECOUPLERS, LOOPS

OUT_OF_RANGE = "is out of its range"


class Reservation:
    """A scan hook that has the activity's loops to itself, and refuses a reload that would change them."""

    what = "a rollback"

    def __init__(self, controller: Controller, activity: Activity) -> None:
        self.activity, self.loops = activity, activity["loops"]
        for other in reservations(controller):
            if shared := [name for name in self.loops if name in other.loops]:
                user, procedure, name = other.activity["user"], other.activity["procedure"], other.activity["name"]
                raise Refused(
                    f"{user} is already tuning the loop '{shared[0]}' (tune {procedure} {name}); wait for that, or end "
                    "it with `crossloop tune abort`"
                )
        if gone := [name for name in self.loops if name not in controller.program.project.loops]:
            raise Refused(f"the loop '{gone[0]}' has been removed")
        self.ended: str | None = None
        """Why it was cut short."""
        self._controller, self._paths = controller, [LOOPS / name for name in self.loops]
        self._own_change: CarryOver | None = None
        self.writer: PlcWriter | None = None
        """For a loop that runs in a PLC, which is always reserved alone."""
        self._in_plc = next((name for name in self.loops if name in controller.program.project.plc_loops), None)
        if self._in_plc and len(self.loops) > 1:
            raise Refused(f"the loop '{self._in_plc}' runs in a PLC, so it is tuned by itself")
        self._bind(controller.program)
        self._check_loops()
        self.writer = PlcWriter(controller, self._in_plc) if self._in_plc else None
        # Ahead of its writer, which then sends a new offset in the same scan.
        controller.hooks.insert(len(controller.hooks) - bool(self.writer), self)

    @property
    def busy(self) -> bool:
        """It is waiting for scans, and not for its owner."""
        return False

    def swap(self, carry_over: CarryOver, settings: Mapping[str, Value]) -> None:
        """Put a tuning into service on the reserved loops. A PLC has its settings from the writer instead."""
        self._own_change = carry_over
        self._controller.swap(carry_over, settings={} if self.writer else settings)
        self._bind(carry_over.new)

    def before_blocks(self, program: Program, now: float, dt: float) -> None:
        """An online change moves the slots. One that removes a loop is only let through once that is left alone."""
        if program is not self._program and all(path in program.placed for path in self._paths):
            self._bind(program)

    def on_command(self, changes: Changes) -> None:
        """A bare reservation takes no notice of commands."""

    def on_swap(self, carry_over: CarryOver) -> None:
        if carry_over is not self._own_change and (touched := sorted(self._owners & set(carry_over.changed))):
            raise Refused(f"{self.what} is running on {touched[0]}; wait for it, or use `crossloop tune abort`")

    def end(self, reason: str) -> None:
        self.ended = self.ended or reason

    def leave(self) -> None:
        """Give the loops up. Unlike the other methods, this one may be called from any thread."""
        if self.writer:
            self.writer.finish()
        with suppress(ValueError):
            self._controller.hooks.remove(self)

    def _check_loops(self) -> None:
        """Raises Refused if the loops are in no state to begin."""

    def _bind(self, program: Program) -> None:
        self._program = program
        holders = [name for name, one in program.project.decouplers.items() if {*self.loops} & {*one.loops}]
        self._owners = {*self._paths, *(DECOUPLERS / name for name in holders)}

    def _slots(self, field: str) -> list[int]:
        return [self._program.slot(path, field) for path in self._paths]

    def _plc_fault(self) -> str | None:
        """What keeps a loop in a PLC from being tested, if anything."""
        if self._in_plc is None:
            return None
        fault = self.writer and self.writer.fault
        return fault or unreadable(self._controller, self._in_plc) or not_in_auto(self._controller, self._in_plc)

    def _fault(self, index: int) -> str | None:
        """What is wrong with a loop's signals, if anything."""
        if fault := self._plc_fault():
            return fault
        program, path = self._program, self._paths[index]
        loop, image = program.project.loops[self.loops[index]], program.image
        for tag in filter(None, map(program.project.tags.get, (loop.pv, loop.mv or ""))):
            if not (health := self._controller.links[tag.device].health()).online:
                return f"the device '{tag.device}' was lost: {health.reason}"
        pv, quality = image[list(program.signals.slots(loop.pv))]
        if quality != GOOD:
            span = program.project.tags[loop.pv].range if loop.pv in program.project.tags else None
            if span and (pv < min(span) or pv > max(span)):
                return f"{loop.pv} {OUT_OF_RANGE} of {min(span):g} to {max(span):g}, at {pv:.4g}"
            return f"{loop.pv} went {QUALITIES[int(quality)]}"
        if (actuator := program.actuator_of(self.loops[index])) and not image[actuator.slot("permitted")]:
            return f"the PLC has control of {loop.mv}"
        if image[program.slot(path, "actual_mode")] == Mode.TRACK:
            return f"the loop '{self.loops[index]}' is tracking"
        reason, mode = Reason(int(image[program.slot(path, "reason")])), image[program.slot(path, "mode")]
        if reason is Reason.NONE or (reason is Reason.TAKEN_OVER and mode == Mode.MANUAL):
            return None
        return f"the loop '{self.loops[index]}' is not in control: {loop_reason(program, image, self.loops[index])}"


def reservations(controller: Controller) -> list[Reservation]:
    return [hook for hook in controller.hooks.copy() if isinstance(hook, Reservation)]
