"""The station's alarms, which are raised from the feed, acknowledged by operators and kept in the history."""

import asyncio
import time
from collections.abc import Mapping, Sequence

from crossloop.config.station import AlarmRule
from crossloop.errors import InputError
from crossloop.station.access import User
from crossloop.station.alarms.alarm import Alarm
from crossloop.station.alarms.annunciator import Annunciator
from crossloop.station.alarms.conditions import Circumstances
from crossloop.station.commands import Commands
from crossloop.station.feed import Batch, Feed
from crossloop.station.history.historian import Historian

MAX_COMMENT = 500
_STALE_LOOK_INTERVAL = 1.0


class Alarms(Annunciator):
    def __init__(
        self, rules: Mapping[str, AlarmRule], earlier: list[Alarm], feed: Feed, commands: Commands, history: Historian
    ) -> None:
        super().__init__(feed.frame.program, rules, earlier)
        self._feed, self._commands, self._history = feed, commands, history
        self.listeners.append(history.add_event)
        feed.listeners.append(self._look)

    async def acknowledge(self, user: User, way: str, ids: Sequence[str], comment: str = "") -> None:
        self._commands.authorise(user, "operator", "acknowledge an alarm")
        if len(comment) > MAX_COMMENT:
            raise InputError(f"a comment has at most {MAX_COMMENT} characters")
        change = {"old": "unacknowledged", "new": "acknowledged"} | ({"comment": comment} if comment else {})
        if done := self.mark_acknowledged(ids, user.name, comment, time.time()):
            await self._commands.note(user, way, {alarm.id: change for alarm in done})

    async def run(self) -> None:
        """Check the alarms while the scan is stalled, since the feed then sends no batches."""
        while True:
            await self._feed.next()
            if self._feed.stale:
                self._look(self._feed.frame._replace(time=time.time()).as_batch())
                await asyncio.sleep(_STALE_LOOK_INTERVAL)

    def _look(self, batch: Batch) -> None:
        self.observe(batch, Circumstances(self._feed.status, time.monotonic(), self._feed.stale, self._history.trouble))
