"""Carrying a running program's state over to a new one.

One rule decides every field of an instance that is in both: where the two project files agree it keeps its live value,
and where they differ the new file wins. So an untouched loop does not notice, and an operator's set point outlives an
edit of the gain. The plan is made ahead; what is left for the moment between two scans is one copy.
"""

import numpy as np

from crossloop.blocks.core.declaration import layout_of
from crossloop.blocks.io import output_state
from crossloop.blocks.io.actuator import Actuator
from crossloop.blocks.laws.loop import MANUAL, REWIRED
from crossloop.blocks.laws.loop import Loop as LoopBlock
from crossloop.blocks.laws.pid import SCHEDULED
from crossloop.config.loops import Loop
from crossloop.runtime.program.commands import check_values, live_values
from crossloop.runtime.program.loop_rules import check_loop_change
from crossloop.runtime.program.program import Placed, Program, differs
from crossloop.runtime.program.signals import NOW

_OWN = ("memory_start", "memory_end")
_JUDGED = ("gain", "kp", "law", "sp_min", "sp_max", "mv_min", "mv_max")
"""The edits that a command might be refused, and so a reload is too."""


class CarryOver:
    def __init__(self, old: Program, new: Program) -> None:
        self.old, self.new = old, new
        self.changed = [path for path in old.placed if path not in new.placed]
        """The instances that do not go on exactly as they were."""
        self.rewired: list[str] = []
        """The loops that are put in manual, because their pv or their mv is no longer what it was."""
        self._sources: list[int] = []
        self._targets: list[int] = []
        self._stores: dict[int, float] = {}
        self._restarted: list[Placed] = []
        self._anew: set[str] = set()
        self._copy(NOW, NOW)
        self._carry_inputs()
        for path, placed in new.placed.items():
            if path not in old.placed or not self._carry(path, old.placed[path], placed):
                self.changed.append(path)
        for name, loop in new.project.loops.items():
            if name not in old.project.loops and loop.mv in old.project.sources:
                self._put_in_manual(f"loops.{name}")
        self._from, self._to = np.array(self._sources, dtype=np.intp), np.array(self._targets, dtype=np.intp)
        self._sources, self._targets = [], []
        self._stored = np.array(list(self._stores), dtype=np.intp), np.array(list(self._stores.values()), dtype=float)
        self._checked_after: int | None = None

    def check(self, commands: int) -> None:
        """Raises Refused if a live setting clashes with the new file.

        This can take long, so it is done ahead, and again only if the count of `commands` has moved on since.
        """
        if commands != self._checked_after:
            self.carry_over()
            for path in self.changed:
                if path in self.new.placed:
                    self._check(path)
            self._checked_after = commands

    def carry_over(self) -> None:
        """Bring the new image up to date."""
        image = self.new.image
        image[self._to] = self.old.image[self._from]
        image[self._stored[0]] = self._stored[1]
        for actuator in self._restarted:
            if image[actuator.slot("output_state")] == output_state.LIVE:
                image[actuator.slot("output_state")] = output_state.FRESH
                image[actuator.slot("read_back")] = image[actuator.slot("value")]

    def same_tag(self, name: str) -> bool:
        """It is the same number in the same device."""
        old, new = self.old.project, self.new.project
        if name not in old.tags or name not in new.tags or (name in old.sources) != (name in new.sources):
            return False
        before, after = old.tags[name], new.tags[name]
        keys = ("address", "type", "raw", "order", *(("range",) if after.raw else ()))
        same_device = old.devices[before.device].endpoint == new.devices[after.device].endpoint
        same_unit = getattr(old.devices[before.device], "unit", 0) == getattr(new.devices[after.device], "unit", 0)
        return same_device and same_unit and all(getattr(before, key) == getattr(after, key) for key in keys)

    def _copy(self, source: int, target: int, count: int = 1) -> None:
        self._sources += range(source, source + count)
        self._targets += range(target, target + count)

    def _carry_inputs(self) -> None:
        for name in self.new.project.tags.keys() - self.new.project.sources.keys():
            if self.same_tag(name):
                before, after = self.old.signals[name], self.new.signals[name]
                for source, target in zip(before[:3], after[:3], strict=True):
                    self._copy(source, target)

    def _carry(self, path: str, old: Placed, new: Placed) -> bool:
        """Plan one instance. True if it goes on exactly as it was."""
        before, after = old.instance, new.instance
        if after.kind is Actuator and not self.same_tag(path.removeprefix("outputs.")):
            return False
        if isinstance(before, Loop) and isinstance(after, Loop):
            if not self._same_ends(before, after):
                self._put_in_manual(path)
            if path in self.rewired or before.kind is not after.kind:
                self._anew.add(path)
                self._carry_settings(old, new)
                return False
            if "schedule" in before.values and before.values["schedule"] != after.values.get("schedule"):
                self._stores |= {new.slot(name): after.values[name] for name in SCHEDULED}
        if before.kind is not after.kind:
            return False

        edited = differs(self.old.initial[old.record], self.new.initial[new.record])
        own = [layout_of(after.kind).columns[name] for name in _OWN]
        edited[own] = False
        for column in np.flatnonzero(~edited).tolist():
            if column not in own:
                self._copy(old.start + column, new.start + column)
        memory = self.new.initial[new.memory]
        same_memory = np.array_equal(self.old.initial[old.memory], memory, equal_nan=True)
        same_wires = before.wires == after.wires and getattr(before, "loops", ()) == getattr(after, "loops", ())
        same_wires &= all(self.same_tag(tag) for tag in after.wires.values() if tag in self.new.project.tags)
        same_wires &= self._anew.isdisjoint(f"loops.{name}" for name in getattr(after, "loops", ()))
        if same_memory and same_wires:
            self._copy(old.memory.start, new.memory.start, len(memory))
            if not edited.any():
                return True
        else:
            self._release_inputs(old, new)
            if after.kind is Actuator:  # It stays primed, which is what tells the handshake that it is being sent.
                self._restarted.append(new)
            else:
                self._stores[new.slot("is_initialised")] = 0
        self._stores[new.slot("retuned")] = 1
        return False

    def _same_ends(self, before: Loop, after: Loop) -> bool:
        ends = zip((before.pv, before.mv or ""), (after.pv, after.mv or ""), strict=True)
        return all(one == other and (one not in self.new.project.tags or self.same_tag(one)) for one, other in ends)

    def _put_in_manual(self, path: str) -> None:
        """Its set point and its mode were chosen for other signals, so a person has to look at them."""
        self.rewired.append(path)
        self._stores |= {self.new.slot(path, "mode"): MANUAL, self.new.slot(path, "shed_reason"): REWIRED}

    def _check(self, path: str) -> None:
        values = live_values(self.new, path)
        check_values(self.new, path, values)
        if path.startswith("loops.") and path in self.old.placed:
            present = {**values, **live_values(self.old, path)}
            edits = {name: values[name] for name in _JUDGED if name in values and values[name] != present[name]}
            check_loop_change(self.new, path, {**values, **{name: present[name] for name in edits}}, edits)

    def _carry_settings(self, old: Placed, new: Placed) -> None:
        same_law = old.instance.kind is new.instance.kind and "schedule" not in old.instance.values
        for name in (*layout_of(new.instance.kind if same_law else LoopBlock).named("parameter"), "shed_reason"):
            source, target = old.slot(name), new.slot(name)
            if not differs(self.old.initial[source : source + 1], self.new.initial[target : target + 1])[0]:
                self._copy(source, target)

    def _release_inputs(self, old: Placed, new: Placed) -> None:
        """An input that has lost its wire must not keep the last value that came over it."""
        released = [(name, index) for name, index in old.instance.wires if (name, index) not in new.instance.wires]
        slots = [new.slot(field) + index for name, index in released for field in (name, f"{name}_quality")]
        if ("applied", 0) in released:
            slots.append(new.slot("permitted"))
        self._stores |= {slot: self.new.initial[slot] for slot in slots}
