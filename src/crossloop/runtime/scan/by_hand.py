"""Moves that a person or a safe value asks for. A link writes these even where it would see nothing new in them."""

import math
from collections.abc import Iterator

import numpy as np

from crossloop.blocks.io import output_state
from crossloop.blocks.laws.loop import Mode
from crossloop.runtime.program.commands import Changes
from crossloop.runtime.program.program import Program
from crossloop.signal_path import BLOCKS, LOOPS, OUTPUTS

_NOT_BY_THE_LAW = (Mode.MANUAL, Mode.TRACK, Mode.TEST)


class DeliberateMoves:
    """Finds them among the outputs of one device."""

    def __init__(self, program: Program, device: str) -> None:
        self._program, project, loops = program, program.project, program.driving_loops
        self._outputs = project.outputs(device)
        self._position = {loop: n for n, tag in enumerate(self._outputs) for loop in loops.get(tag, ())}
        tags = list(self._outputs.values())
        self._banded = [loop for loop, n in self._position.items() if tags[n].dead_band]
        self._last_mv = [self._live(loop, "mv") for loop in self._banded]
        self._with_safe = [
            loop for loop in self._position if not math.isnan(project.loops[loop].values.get("safe_mv", math.nan))
        ]
        self._safe_slots = np.array([program.slot(LOOPS / loop, "going_to_safe") for loop in self._with_safe], np.intp)
        self._safe: set[str] = set()
        self._commanded: list[str] = []
        self.pending: list[int] = []
        """The positions of outputs to be written in the next scan, whatever their loops do."""

    def note_command(self, changes: Changes) -> None:
        for path, given in changes.items():
            if path.section == LOOPS and "mv" in given and path.name in self._position:
                self._commanded.append(path.name)
            elif path.section == BLOCKS:
                sources = self._program.project.sources
                banded = ((n, name) for n, (name, tag) in enumerate(self._outputs.items()) if tag.dead_band)
                self.pending += [n for n, name in banded if sources[name].owner == path]

    def take(self) -> list[int]:
        """The positions of the outputs that the scan has just moved on purpose."""
        if not (self._commanded or self._banded or self._with_safe or self.pending):
            return []
        loops = [*filter(self._is_manual, self._commanded), *self._newly_safe(), *self._moved_in_a_dead_band()]
        positions, self.pending, self._commanded = self.pending, [], []
        return positions + [self._position[loop] for loop in loops]

    def _newly_safe(self) -> set[str]:
        going = self._program.image[self._safe_slots].nonzero()[0].tolist()
        before, self._safe = self._safe, {loop for n in going if self._is_manual(loop := self._with_safe[n])}
        return self._safe - before

    def _moved_in_a_dead_band(self) -> Iterator[str]:
        """A rate limit makes a move by hand last for many scans."""
        for n, loop in enumerate(self._banded):
            before, self._last_mv[n] = self._last_mv[n], self._live(loop, "mv")
            if abs(self._last_mv[n] - before) > 0 and self._live(loop, "actual_mode") in _NOT_BY_THE_LAW:
                yield loop

    def _is_manual(self, loop: str) -> bool:
        return self._live(loop, "actual_mode") == Mode.MANUAL

    def _live(self, loop: str, field: str) -> float:
        return float(self._program.image[self._program.slot(LOOPS / loop, field)])


def first_positions(program: Program, changes: Changes) -> dict[int, float]:
    """The stores with which a command starts an output that cannot be read back, and has not been written yet."""
    stores: dict[int, float] = {}
    for path, given in changes.items():
        if path.section == LOOPS and "mv" in given:
            tag, value = program.project.loops[path.name].mv or "", given["mv"]
        elif path.section == OUTPUTS and given.get("enabled"):
            tag, value = path.name, float(program.image[program.slot(path, "demand")])
        else:
            continue
        if program.awaits_first_value(tag, program.image):
            state, read_back = (program.slot(OUTPUTS / tag, field) for field in ("output_state", "read_back"))
            stores |= {state: output_state.FRESH, read_back: value}
            if path.section == LOOPS:  # The loop initialises from that value, so no move is left to make.
                stores[program.slot(path, "manual_mv")] = math.nan
    return stores
