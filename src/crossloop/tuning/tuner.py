"""Tuning a controller, for the command line and the station alike. The heavy imports wait until they are needed."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, cast

from crossloop.errors import InputError, Refused
from crossloop.runtime.control.client import BaseClient, Unreachable
from crossloop.runtime.replies import Activity
from crossloop.runtime.tunings.result import Result, check_proposes, standing
from crossloop.tuning.backend import Backend
from crossloop.tuning.request import INTERRUPTED, Progress, Report, Request, Stop
from crossloop.tuning.text import trial_announcement

if TYPE_CHECKING:
    from crossloop.runtime.tunings.service import TrialState

_CHANGE_TIMEOUT = 300.0
"""Seconds. The first use of a kind of decoupler has to compile it."""
_EXIT_TIME = 10.0
"""Seconds that a controller may take to end, after it has stopped answering."""


class Tuner:
    """Each method opens its own connection and blocks until it is done. It may raise InputError or Refused."""

    def __init__(self, backend: Backend, user: str, way: str) -> None:
        self.history = backend.history
        self._backend, self._user, self._way = backend, user, way

    def announce(self, request: Request) -> str:
        """Check a request without moving anything, and say what it would do."""
        from crossloop.tuning.runner import Runner

        with self._backend.connect() as client:
            return Runner(self._backend, client, request, self._user, self._way).announcement

    def run(
        self,
        request: Request,
        report: Report = lambda progress: None,
        stop: Stop = lambda: False,
        simulated: bool = False,
    ) -> Result:
        """An abort is a result, not an exception. So is a proposal that was to be applied, and was refused."""
        from crossloop.tuning.archive import run_and_keep
        from crossloop.tuning.runner import Runner

        with self._backend.connect() as client:
            runner = Runner(self._backend, client, request, self._user, self._way, report, stop)
            report_file = run_and_keep(runner, self.history, simulated)
        findings = report_file.findings
        if request.apply and "caution" in findings.result:
            findings.result["warnings"].append("so it was not applied")
        elif request.apply and findings.result["outcome"] == "proposed":
            try:
                findings.result = self.apply(findings.result["id"], report, stop)
            except (InputError, Refused) as error:
                findings.result["warnings"].append(f"it could not be applied: {error}")
            report_file.add_verdict()
        return findings.result

    def running(self) -> list[Activity]:
        """The experiments and trials in progress, whoever started them."""
        with self._backend.connect() as client:
            return list(client.call("tuning_running"))

    def abort(self, name: str | None = None) -> list[str]:
        """End the experiment or the trial on a loop or a decoupler, or all. Gives their names."""
        with self._backend.connect() as client:
            return list(client.call("tuning_abort", name=name, user=self._user, way=self._way))

    def apply(
        self, which: int | str | None = None, report: Report = lambda progress: None, stop: Stop = lambda: False
    ) -> Result:
        """Apply an experiment by its number, the newest proposal for a name, or the newest of all."""
        result = self.history.result(which) if isinstance(which, int) else self._proposal(which)
        check_proposes(result)
        if stop():
            raise Refused(f"nothing was changed, since {INTERRUPTED}")
        progress = Progress("trial", 0.0, result["trial"]["duration"], trial_announcement(result))
        with self._backend.connect(_CHANGE_TIMEOUT) as client:
            try:
                client.call("tuning_apply", number=result["id"], activity=self._activity("apply", result, progress))
                return self._follow_trial(client, report, stop)
            except Unreachable as silence:
                return self._last_word(result, silence)

    def rollback(self, name: str | None = None) -> Result:
        """Bring back what the tuning that was applied last replaced. Gives the result that is undone."""
        result = self._last_applied(name)
        activity = self._activity("rollback", result, Progress("rollback", 0, 0, ""))
        with self._backend.connect(_CHANGE_TIMEOUT) as client:
            return cast(Result, client.call("tuning_roll_back", number=result["id"], activity=activity))

    def to_write(self, name: str | None, into: Path | None) -> tuple[Result, Path]:
        """The tuning that is in service and has passed its trial, and the file to write it into.

        With `into`, the controller need not be running. The result's warnings then say so.
        """
        result = self._last_applied(name)
        if result["verdict"] != "passed":
            raise Refused(
                f"experiment {result['id']} has not passed a trial, so it is not written; put its loops in auto, "
                f"and start a trial with `crossloop tune apply {result['id']}`"
            )
        try:
            with self._backend.connect() as client:
                client.call("tuning_check", number=result["id"], action="written")
                into = into or Path(client.status(loops=False)["file"])
        except Unreachable:
            if into is None:
                raise
            result["warnings"] = [
                "no controller is running, so the tuning is written without checking that it is in service"
            ]
        else:
            result["warnings"] = []
        return result, into

    def _activity(self, procedure: str, result: Result, progress: Progress) -> Activity:
        return progress.of(self._user, self._way, procedure, result["name"], result["loops"])

    def _follow_trial(self, client: BaseClient, report: Report, stop: Stop) -> Result:
        while True:
            state: TrialState = client.call("tuning_poll", interruption=INTERRUPTED if stop() else None)
            now = state["activity"]
            report(Progress(now["phase"], now["share"], now["remaining"], now["announcement"]))
            if state["result"]:
                return state["result"]
            self._backend.wait()

    def _last_word(self, before: Result, silence: Refused) -> Result:
        """What the history says of a trial whose controller no longer answers."""
        deadline = time.monotonic() + _EXIT_TIME
        while (result := self.history.result(before["id"])).get("verdict") == "on trial":
            if time.monotonic() > deadline:
                raise Refused(f"{silence}, and the trial is not over; `crossloop tune history` will have its verdict")
            self._backend.wait()
        if result.get("applied") == before.get("applied"):
            raise silence
        return result

    def _last_applied(self, name: str | None) -> Result:
        """The tuning that was applied last to these loops, and is not undone."""
        tried = sorted((one for one in self.history.results() if "applied" in one), key=lambda one: one["applied"])
        current = [one for one in tried if one["outcome"] != "reverted"]
        if not (named := [one for one in current if _concerns(one, name)]):
            last = [f"; experiment {one['id']} {standing(one)}" for one in tried if _concerns(one, name)][-1:]
            raise Refused("no applied tuning is in the history" + (f" for '{name}'" if name else "") + "".join(last))
        result = [one for one in current if {*one["loops"]} & {*named[-1]["loops"]}][-1]
        if result["outcome"] != "applied":
            raise Refused(
                f"experiment {result['id']} is on trial; wait for that, or end it with `crossloop tune abort`"
            )
        return result

    def _proposal(self, name: str | None) -> Result:
        """An older proposal has been overtaken by whatever was measured since."""
        measured = [one for one in self.history.results() if _concerns(one, name) and one["outcome"] != "aborted"]
        overtaken: set[str] = set()
        for result in measured[::-1]:
            if result["outcome"] == "proposed" and not overtaken & {*result["loops"]}:
                if "caution" in result:
                    raise Refused(f"{result['caution']}; `crossloop tune apply {result['id']}` applies it even so")
                return result
            overtaken |= {*result["loops"]}
        raise Refused(
            f"no proposal is waiting{f' for {name!r}' if name else ''}; run `crossloop tune auto`, "
            "or give a number from `tune history`"
        )


def _concerns(result: Result, name: str | None) -> bool:
    decouplers = result["tuning"]["decouplers"] if "tuning" in result else {}
    return name in (None, result["name"], *result["loops"], *decouplers)
