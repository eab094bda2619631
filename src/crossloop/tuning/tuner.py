"""Tuning a running controller, for the command line and the station alike. The heavy imports wait until needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crossloop.errors import Refused
from crossloop.runtime.control.client import Client
from crossloop.tuning.history import History, Result
from crossloop.tuning.request import Progress, Report, Request, Stop

if TYPE_CHECKING:
    from crossloop.tuning.site import LiveSite


class Tuner:
    """Each method opens its own connection and blocks until it is done. It may raise InputError or Refused."""

    def __init__(self, folder: Path, user: str, way: str) -> None:
        self.history = History(folder)
        self._folder = folder
        self._who: dict[str, Any] = {"user": user, "way": way}

    def announce(self, request: Request) -> str:
        """Check a request without moving anything, and say what it would do."""
        from crossloop.tuning.conductor import Conductor

        with self._site() as site:
            return Conductor(site, request, **self._who).announcement

    def run(self, request: Request, report: Report = lambda progress: None, stop: Stop = lambda: False) -> Result:
        """An abort is a result, not an exception."""
        from crossloop.tuning.archive import run_and_keep
        from crossloop.tuning.conductor import Conductor

        with self._site(stop) as site, site.kept_alive():
            return run_and_keep(Conductor(site, request, report=report, **self._who), self.history, report)

    def running(self) -> list[dict[str, Any]]:
        """The experiments and trials in progress, whoever started them."""
        with Client(self._folder) as client:
            return list(client.call("experiments"))

    def abort(self, name: str | None = None) -> list[str]:
        """End the experiment or the trial on a loop or a decoupler, or all. Gives their names."""
        with Client(self._folder) as client:
            return list(client.call("experiment_abort", name=name, **self._who))

    def apply(
        self, which: int | str | None = None, report: Report = lambda progress: None, stop: Stop = lambda: False
    ) -> Result:
        """An experiment by its number, or else the newest proposal for a name, or the newest of all."""
        from crossloop.tuning.conductor import try_out

        result = self.history.result(which if isinstance(which, int) else self._proposal(which)["id"])
        if "tuning" not in result or result["outcome"] == "applied":
            state = "is already applied" if "tuning" in result else f"was {result['outcome']}, and proposes nothing"
            raise Refused(f"experiment {result['id']} {state}")
        with self._site(stop) as site:
            return self.history.save(try_out(site, result, self._who, report, self.history.save))

    def rollback(self, name: str | None = None) -> Result:
        """Bring back what the tuning that was applied last replaced. Gives the result that is undone."""
        from crossloop.tuning.conductor import reverted_result
        from crossloop.tuning.settings import with_whole_model

        result = self.history.result(self.in_service(name)["id"])
        about = self._who | {"procedure": "rollback", "name": result["name"]} | asdict(Progress("rollback", 0, 0, ""))
        with self._site() as site:
            warnings = site.restore(result["loops"], about, with_whole_model(result["replaced"], site.project()))
        undone = reverted_result(result, f"rolled back by {self._who['user']} ({self._who['way']})")
        return self.history.save(undone | {"warnings": [*result["warnings"], *warnings]})

    def in_service(self, name: str | None = None) -> Result:
        """The tuning that was applied last to these loops, and is not undone."""
        applied = [one for one in self.history.results() if one["outcome"] == "applied"]
        applied.sort(key=lambda one: one["applied"])
        if not (named := [one for one in applied if _concerns(one, name)]):
            raise Refused("no applied tuning is in the history" + (f" for '{name}'" if name else ""))
        return [one for one in applied if {*one["loops"]} & {*named[-1]["loops"]}][-1]

    def _proposal(self, name: str | None) -> Result:
        """An older proposal has been overtaken by whatever was measured since."""
        measured = [one for one in self.history.results() if _concerns(one, name) and one["outcome"] != "aborted"]
        overtaken: set[str] = set()
        for result in reversed(measured):
            if result["outcome"] == "proposed" and not overtaken & {*result["loops"]}:
                return result
            overtaken |= {*result["loops"]}
        raise Refused(
            f"no proposal is waiting{f' for {name!r}' * bool(name)}; run `crossloop tune relay` or `tune redesign`, "
            "or give a number from `tune history`"
        )

    @contextmanager
    def _site(self, stop: Stop = lambda: False) -> Iterator["LiveSite"]:
        from crossloop.tuning.site import LiveSite

        with Client(self._folder) as client:
            yield LiveSite(client, stop)


def _concerns(result: Result, name: str | None) -> bool:
    return name in (None, result["name"], *result["loops"], *result.get("tuning", {}).get("decouplers", ()))
