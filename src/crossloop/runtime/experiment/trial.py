"""The watch over a tuning that has just gone into service. All methods run on the scan's thread.

A loop at rest can be unstable and show nothing, so each loop's output is first given a nudge, far smaller than the
experiment's moves. The turning points of each control error are then noted. The swing between two of them is compared
with the one a whole period earlier: in a sound loop it has shrunk.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from crossloop.blocks.core.quality import GOOD
from crossloop.blocks.laws.loop import AUTO, CASCADE, MANUAL
from crossloop.runtime.experiment.reservation import Reservation
from crossloop.runtime.program.commands import Changes
from crossloop.runtime.program.program import Program
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.state.carry_over import CarryOver

_GROWING, _LASTING = 1.15, 0.85
"""Ratios of a swing to the one a period earlier. The second tells an oscillation that a limit keeps from growing."""
_GROWING_SWINGS, _LASTING_SWINGS = 3, 6
"""How many such swings in a row convict. Upsets that follow each other can make two."""
_OPERATING = {"sp", "mode", "mv"}


class Terms(NamedTuple):
    duration: float
    nudges: Sequence[float]
    floors: Sequence[float]
    """By loop, a swing that is too small to count, such as noise makes."""
    bands: Sequence[float]


class Swings:
    """Of one signal, from turning point to turning point."""

    def __init__(self, floor: float) -> None:
        self._floor, self._sizes = floor, list[float]()
        self._turn = self._extreme = math.nan
        self._direction = 0.0

    def verdict(self, value: float) -> str | None:
        """`growing` or `lasting`, as soon as this value shows it."""
        if math.isnan(self._turn):
            self._turn = self._extreme = value
        elif self._direction * (value - self._extreme) > 0:
            self._extreme = value
        elif abs(value - self._extreme) > self._floor:
            if self._direction:
                self._sizes = [*self._sizes[-_LASTING_SWINGS - 1 :], abs(self._extreme - self._turn)]
            self._direction = math.copysign(1, value - self._extreme)
            self._turn, self._extreme = self._extreme, value
            if self._persists(_GROWING, _GROWING_SWINGS):
                return "growing"
            if self._persists(_LASTING, _LASTING_SWINGS):
                return "lasting"
        return None

    def _persists(self, ratio: float, count: int) -> bool:
        sizes = self._sizes[-count - 2 :]
        pairs = zip(sizes, sizes[2:], strict=False)
        return len(sizes) == count + 2 and all(later > ratio * earlier for earlier, later in pairs)


class Trial(Reservation):
    """Once it is `over`, `ended` is the reason to revert, if there is one. Whoever made it does that, and leaves."""

    def __init__(self, controller: Controller, loops: Sequence[str], about: dict[str, Any], terms: Terms) -> None:
        super().__init__(controller, loops, about)
        self.over, self.elapsed = threading.Event(), 0.0
        self.remark = ""
        """Why it proves less than it should."""
        self._terms, self._begun = terms, False
        self._swings = [Swings(floor) for floor in terms.floors]
        self._allowed = list(terms.bands)
        self._last_sps = [math.nan] * len(loops)

    def begin(self) -> None:
        """The new tuning is in service."""
        self._bind(self._controller.program)
        image, self._begun = self._program.image, True
        closed = [AUTO <= image[slot] <= CASCADE for slot in self._mode]
        for is_closed, slot, nudge in zip(closed, self._slots("demand"), self._terms.nudges, strict=True):
            image[slot] += nudge * is_closed
        self._watched = [index for index, is_closed in enumerate(closed) if is_closed]
        if not all(closed):
            self.remark = f"the loop '{self.loops[closed.index(False)]}' is not in auto, so its settings are untried"
        if not any(closed):
            self.over.set()

    def end(self, reason: str) -> None:
        if not self.over.is_set():
            super().end(reason)
            self.over.set()

    def on_command(self, changes: Changes) -> None:
        if any(changes[path].keys() - _OPERATING for path in self._owners & changes.keys()):
            self._give_way("the operator changed the settings")

    def on_swap(self, swap: CarryOver) -> None:
        if self._owners & set(swap.changed):
            self._give_way("the project was reloaded")

    def before_blocks(self, program: Program, now: float, dt: float) -> None:
        super().before_blocks(program, now, dt)
        if not self._begun or self.over.is_set():
            return
        self.elapsed += dt
        if reason := next(filter(None, map(self._abort_reason, self._watched)), None):
            self.end(reason)
        elif self.elapsed >= self._terms.duration:
            self.over.set()

    def _bind(self, program: Program) -> None:
        super()._bind(program)
        self._pv, self._quality, self._sp, self._mode = map(
            self._slots, ("pv", "pv_quality", "working_sp", "actual_mode")
        )

    def _give_way(self, cause: str) -> None:
        """To revert now would undo a later decision."""
        if self._begun and not self.over.is_set():
            self.remark = f"the trial was cut short, since {cause}"
            self.over.set()

    def _abort_reason(self, index: int) -> str | None:
        read, name = self._program.image.item, self.loops[index]
        mode, sp = read(self._mode[index]), read(self._sp[index])
        if read(self._quality[index]) != GOOD or not AUTO <= mode <= CASCADE:
            return self._fault(index) or f"the loop '{name}' was {'put in manual' if mode == MANUAL else 'opened'}"
        error = sp - read(self._pv[index])
        if sp != self._last_sps[index]:
            self._allow_for(index, abs(error))
            self._last_sps[index] = sp
        if abs(error) > self._allowed[index]:
            return f"the loop '{name}' strayed from its set point by {abs(error):.4g}, which is beyond its band"
        verdict = self._swings[index].verdict(error)
        return verdict and f"the loop '{name}' showed a {verdict} oscillation"

    def _allow_for(self, index: int, error: float) -> None:
        """A set point that moves is no fault of the tuning, and neither is the other loops' answer to it."""
        bands = self._terms.bands
        share = 1 + error / bands[index]
        self._allowed = [max(allowed, share * band) for allowed, band in zip(self._allowed, bands, strict=True)]
        if not abs(self._program.image[self._sp[index]] - self._last_sps[index]) <= self._terms.floors[index]:
            self._swings = [Swings(floor) for floor in self._terms.floors]


def keeping_modes(controller: Controller, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A command that turns a gain's sign has to name the loop's mode too. A tuning leaves that as it is."""
    turned = [path for path, value in settings.items() if path.endswith(".gain") and value * controller.get(path) < 0]
    modes = [path.removesuffix("gain") + "mode" for path in turned]
    return {**settings, **{path: controller.get(path) for path in modes}}
