"""A claim on a group of loops. All methods run on the scan's thread."""

from collections.abc import Sequence
from typing import Any

from crossloop.blocks.core.quality import GOOD, QUALITIES
from crossloop.blocks.laws import loop as blocks
from crossloop.errors import Refused
from crossloop.runtime.program.commands import Changes
from crossloop.runtime.program.program import Program
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.state.carry_over import CarryOver


class Reservation:
    """A guest of the scan that has these loops to itself. `about` says who it is, and how far it has come."""

    def __init__(self, controller: Controller, loops: Sequence[str], about: dict[str, Any]) -> None:
        self.loops: list[str] = list(loops)
        self.about: dict[str, Any] = about
        for other in reservations(controller):
            if shared := [name for name in loops if name in other.loops]:
                raise Refused(
                    f"{other.about['user']} is already tuning the loop '{shared[0]}' (tune {other.about['procedure']} "
                    f"{other.about['name']}); wait for that, or end it with `crossloop tune abort`"
                )
        self.ended: str | None = None
        """Why it was cut short."""
        self._controller = controller
        self._paths = [f"loops.{name}" for name in loops]
        groups = controller.program.project.decouplers
        self._owners = {*self._paths, *(f"decouplers.{name}" for name in groups if {*loops} & {*groups[name].loops})}
        self._bind(controller.program)
        controller.hooks = (*controller.hooks, self)

    def before_blocks(self, program: Program, now: float, dt: float) -> None:
        """An online change moves the slots. One that removes a loop is only let through once that is left alone."""
        if program is not self._program and all(path in program.placed for path in self._paths):
            self._bind(program)

    def on_command(self, changes: Changes) -> None:
        """A bare claim minds no command."""

    def on_swap(self, swap: CarryOver) -> None:
        """Nor any online change."""

    def end(self, reason: str) -> None:
        self.ended = self.ended or reason

    def leave(self) -> None:
        self._controller.hooks = tuple(hook for hook in self._controller.hooks if hook is not self)

    def _bind(self, program: Program) -> None:
        self._program = program

    def _slots(self, field: str) -> list[int]:
        return [self._program.slot(path, field) for path in self._paths]

    def _fault(self, index: int) -> str | None:
        """What is wrong with a loop's signals, if anything."""
        program, path = self._program, self._paths[index]
        loop, image = program.project.loops[self.loops[index]], program.image
        for tag in filter(None, map(program.project.tags.get, (loop.pv, loop.mv or ""))):
            if not (health := self._controller.links[tag.device].health()).online:
                return f"the device '{tag.device}' was lost: {health.reason}"
        if (quality := image[program.signals.slots(loop.pv)[1]]) != GOOD:
            return f"{loop.pv} went {QUALITIES[int(quality)]}"
        output = f"outputs.{loop.mv}"
        if output in program.placed and not image[program.slot(output, "permitted")]:
            return f"the PLC has control of {loop.mv}"
        if image[program.slot(path, "actual_mode")] == blocks.TRACK:
            return f"the loop '{self.loops[index]}' is tracking"
        reason = int(image[program.slot(path, "reason")])
        if reason == blocks.NONE or (
            reason == blocks.TAKEN_OVER and image[program.slot(path, "mode")] == blocks.MANUAL
        ):
            return None
        return f"the loop '{self.loops[index]}' is not in control: {list(blocks.REASONS.values())[reason]}"


def reservations(controller: Controller) -> list[Reservation]:
    return [hook for hook in controller.hooks if isinstance(hook, Reservation)]
