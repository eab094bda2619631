"""Getting the controller's verdict on a tuning into the history and the audit trail, whenever the process may die.

The retained state is the point of commitment. It is saved together with the verdict that holds if the controller
restarts from it, and the verdict stays in it until the history has it too.
"""

import logging
from typing import cast

from crossloop.errors import InputError
from crossloop.runtime.state.online_change import OnlineChanges
from crossloop.runtime.state.retention import Unsettled, Verdict
from crossloop.runtime.tunings.history import History
from crossloop.runtime.tunings.result import Result

log = logging.getLogger("crossloop.runtime")

_RETRY_INTERVAL = 5.0


class Verdicts:
    """Making one passes on the verdicts that the last run of the controller left."""

    def __init__(self, changes: OnlineChanges, history: History) -> None:
        self._changes, self._retention, self._history = changes, changes.retention, history
        self._next_try = changes.clock.now()
        for unsettled in list(self._retention.unsettled.values()):
            self.settle(unsettled.verdict)

    def settle(self, verdict: Verdict) -> str | None:
        """Commit to a verdict. Gives the cause if it is not on disk yet, in which case `retry` puts it there later."""
        with self._retention.lock:
            self._retention.unsettled[verdict["id"]] = Unsettled(verdict)
            self._changes.save()
            self._changes.audit.record(verdict["user"], verdict["way"], verdict["changes"])
            return self._pass_on(verdict)

    def retry(self) -> None:
        if (now := self._changes.clock.now()) >= self._next_try:
            self._next_try = now + _RETRY_INTERVAL
            with self._retention.lock:
                for verdict in [one.verdict for one in self._retention.unsettled.values() if one.undo is None]:
                    self._changes.save()
                    self._pass_on(verdict)

    def _pass_on(self, verdict: Verdict) -> str | None:
        if self._retention.trouble:
            return self._retention.trouble
        try:
            result = self._history.result(verdict["id"])
        except InputError as error:
            log.warning("the history has no place for the verdict on a tuning: %s", error)
        else:
            try:
                self._history.save(with_verdict(result, verdict))
            except InputError as error:
                return f"the history does not show this yet: {error}"
        del self._retention.unsettled[verdict["id"]]
        self._changes.save()
        return None


def with_verdict(result: Result, verdict: Verdict) -> Result:
    return cast(Result, {**result, **verdict["update"]})
