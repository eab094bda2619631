"""Trials and rollbacks as operations of the control socket. A trial goes on whatever becomes of its caller."""

from contextlib import ExitStack
from functools import partial
from typing import TypedDict

from crossloop.errors import Refused
from crossloop.runtime.control.server import Operation
from crossloop.runtime.experiment.reservation import reservations
from crossloop.runtime.replies import Activity
from crossloop.runtime.state.online_change import OnlineChanges
from crossloop.runtime.tunings.history import History
from crossloop.runtime.tunings.result import Result
from crossloop.runtime.tunings.transaction import Transaction, Tunings


class TrialState(TypedDict):
    activity: Activity
    result: Result | None
    """None until there is a verdict."""


class TuningService:
    def __init__(self, changes: OnlineChanges, tunings: Tunings, history: History) -> None:
        self._scan, self._tunings, self._history = changes.scan, tunings, history
        self._begun: dict[ExitStack, Transaction] = {}

    def operations(self) -> dict[str, Operation]:
        own = (self.apply, self.poll, self.roll_back, self.check, self.running, self.abort)
        return {f"tuning_{operation.__name__}": operation for operation in own}

    def apply(self, session: ExitStack, number: int, activity: Activity) -> None:
        self._begun[session] = self._tunings.apply(number, activity)
        session.callback(self._begun.pop, session, None)

    def poll(self, session: ExitStack, interruption: str | None) -> TrialState:
        """How the trial stands that this connection began. An `interruption` ends it, with that as the reason."""
        transaction = self._begun[session]
        if interruption:
            self._scan.between_scans(partial(transaction.trial.end, interruption))
        return TrialState(
            activity=transaction.trial.activity, result=transaction.result if transaction.concluded else None
        )

    def roll_back(self, session: ExitStack, number: int, activity: Activity) -> Result:
        return self._tunings.roll_back(number, activity)

    def check(self, session: ExitStack, number: int, action: str) -> None:
        self._tunings.check_in_service(self._history.result(number), action)

    def running(self, session: ExitStack) -> list[Activity]:
        return [reservation.activity for reservation in reservations(self._scan.controller)]

    def abort(self, session: ExitStack, name: str | None, user: str, way: str) -> list[str]:
        """End the experiments and trials on this loop or decoupler, or all. A trial is reverted before the reply."""
        chosen = [
            one for one in reservations(self._scan.controller) if name in (None, one.activity["name"], *one.loops)
        ]
        if not chosen:
            raise Refused("no experiment is running" + (f" on '{name}'" if name else ""))
        for reservation in chosen:
            self._scan.between_scans(partial(reservation.end, f"{user} aborted it ({way})"))
        self._tunings.conclude()
        return [reservation.activity["name"] for reservation in chosen]
