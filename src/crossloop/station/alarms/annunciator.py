"""The states of an alarm, after ISA-18.2.

    state                    goes to                  when
    normal                   active, unacknowledged   the condition has held for the delay
    active                   gone                     the condition is back by the hysteresis
    unacknowledged           acknowledged             an operator says so
    gone, unacknowledged     active, unacknowledged   the condition comes again

Every scan is looked at, so a short excursion between two polls is not missed.
"""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from crossloop.blocks.core.declaration import Array
from crossloop.config.station import AlarmRule, Priority
from crossloop.errors import InputError
from crossloop.runtime.program.program import Program
from crossloop.station.alarms.alarm import Alarm
from crossloop.station.alarms.conditions import Circumstances, Conditions
from crossloop.station.feed import Batch

log = logging.getLogger("crossloop.station")

# So that a condition that flickers with every scan cannot flood the clients and the history.
_SHORTEST_ALARM = 1.0
_MAX_LOG_LINES = 20


class Annunciator:
    _pending_since: Array

    def __init__(self, program: Program, rules: Mapping[str, AlarmRule], earlier: Iterable[Alarm] = ()) -> None:
        """`earlier` are the alarms as they stood when the station last ran."""
        self.listeners: list[Callable[[Alarm], None]] = []
        self.revision = 0
        """It counts the changes."""
        self.all: dict[str, Alarm] = {alarm.id: alarm for alarm in earlier}
        self._rules = rules
        self._adopt(program, 0.0)

    @property
    def program(self) -> Program:
        return self._conditions.program

    def standing(self) -> list[Alarm]:
        """Those that are active or unacknowledged, the unacknowledged first and then by priority."""
        rank = get_args(Priority).index
        alarms = (alarm for alarm in self.all.values() if alarm.standing)
        return sorted(alarms, key=lambda alarm: (alarm.acknowledged, -rank(alarm.priority), -alarm.since))

    def observe(self, batch: Batch, around: Circumstances) -> None:
        if batch.program is not self.program:
            self._adopt(batch.program, float(batch.times[0]))
        excess = self._conditions.excess(batch.rows, around)
        comes, goes = excess > 0, excess <= -self._hysteresis
        if not np.where(self._active, goes, comes).any():
            self._pending_since[:] = math.nan
            return
        changes = []
        for now, row, coming, going in zip(batch.times.tolist(), batch.rows, comes, goes, strict=True):
            self._pending_since = np.where(coming & ~self._active, np.fmin(self._pending_since, now), math.nan)
            due = now - self._pending_since >= self._delay
            over = self._active & going & (abs(now - self._came) >= _SHORTEST_ALARM)
            changes += [self._toggle(index, now, row, around) for index in np.flatnonzero(due | over).tolist()]
        _log(changes)

    def mark_acknowledged(self, ids: Sequence[str], user: str, comment: str, now: float) -> list[Alarm]:
        """Gives those that were not acknowledged before."""
        if unknown := [one for one in ids if one not in self.all]:
            raise InputError(f"there is no alarm '{unknown[0][:200]}'")
        waiting = [alarm for one in dict.fromkeys(ids) if not (alarm := self.all[one]).acknowledged]
        return [
            self._publish(replace(one, acknowledged=True, acknowledged_by=user, comment=comment, time=now))
            for one in waiting
        ]

    def _toggle(self, index: int, now: float, row: Array, around: Circumstances) -> Alarm:
        condition = self._conditions.all[index]
        self._active[index] ^= True
        if not self._active[index]:
            return self._publish(replace(self.all[condition.alarm.id], active=False, time=now))
        self._came[index] = now
        message = ". ".join(filter(None, [condition.explain(row, around), condition.advice]))
        return self._publish(
            replace(condition.alarm, message=message, active=True, acknowledged=False, since=now, time=now)
        )

    def _publish(self, alarm: Alarm) -> Alarm:
        self.all[alarm.id] = alarm
        self.revision += 1
        for listener in self.listeners:
            listener(alarm)
        return alarm

    def _adopt(self, program: Program, now: float) -> None:
        """Alarms keep their state through a change of the program, unless what they were about is gone."""
        conditions = Conditions(program, self._rules)
        watched = {condition.alarm.id for condition in conditions.all}
        for gone in [alarm for alarm in self.all.values() if alarm.standing and alarm.id not in watched]:
            self._publish(replace(gone, active=False, acknowledged=True, time=now))
        self._conditions = conditions
        self.all = {one.alarm.id: self.all.get(one.alarm.id, one.alarm) for one in conditions.all}
        self._active = np.array([alarm.active for alarm in self.all.values()], dtype=bool)
        self._came = np.array([alarm.since for alarm in self.all.values()])
        self._delay = np.array([condition.delay for condition in conditions.all])
        self._hysteresis = np.array([condition.hysteresis for condition in conditions.all])
        self._pending_since = np.full(len(conditions.all), math.nan)


def _log(changes: Sequence[Alarm]) -> None:
    for alarm in changes[:_MAX_LOG_LINES]:
        if alarm.active:
            log.warning("alarm (%s): %s", alarm.priority, alarm.message)
        else:
            log.info("alarm gone: %s", alarm.message)
    if len(changes) > _MAX_LOG_LINES:
        log.warning("and %d more alarms have come or gone", len(changes) - _MAX_LOG_LINES)
