"""An experiment from its announcement to its trial, at any site."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any, TypeVar

from numpy.linalg import LinAlgError

from crossloop.config.strict_json import finite
from crossloop.design import Identification, NoAnswer
from crossloop.design.decouplers import STRUCTURES
from crossloop.design.goal import OBJECTIVES
from crossloop.errors import InputError, Refused, suggest
from crossloop.reports.tuning_text import roughly
from crossloop.runtime.experiment.trial import Terms
from crossloop.tuning import evaluation, relay
from crossloop.tuning.group import Group, find_group
from crossloop.tuning.history import Result
from crossloop.tuning.proposal import Proposal, propose_from_relay
from crossloop.tuning.redesign import propose_redesign
from crossloop.tuning.request import CASES, PROCEDURES, Progress, Report, Request
from crossloop.tuning.result import describe
from crossloop.tuning.run import Aborted, Run, Script
from crossloop.tuning.settings import in_service, replaced_by, with_whole_model
from crossloop.tuning.site import About, Site

T = TypeVar("T")

_TIMEOUT_IN_FORECASTS, _MIN_TIMEOUT = 10, 1800.0
"""Without `timeout`, an experiment may take this many times its forecast, or this many seconds."""
_RANGES = {"ms": (1.05, 10), "noise_gain": (1e-6, 1e6), "timeout": (1e-3, 30 * 86400), "tail": (1e-3, 86400)}


@dataclass
class Findings:
    """All that an experiment has left, for its report."""

    result: Result
    run: Run
    found: Identification | None = None
    proposal: Proposal | None = None


class Conductor:
    """Making one checks the request, and moves nothing."""

    def __init__(self, site: Site, request: Request, user: str, way: str, report: Report = lambda _: None) -> None:
        _check(request)
        self.site, self.request, self._report = site, request, report
        self.group = group = find_group(in_service(site, request.name), request)
        self.expected, known = _forecast(group, request)
        self.timeout = request.timeout or max(_TIMEOUT_IN_FORECASTS * self.expected, _MIN_TIMEOUT)
        self.announcement = _announcement(group, self.expected, known, self.timeout)
        self._who = {"user": user, "way": way, "procedure": request.procedure, "name": group.name}
        self._share = 0.0

    def blank(self) -> Result:
        """The result, were the experiment to get no further."""
        present = self.group.controller.as_dict()
        return {
            "time": _now(),
            **self._who,
            "loops": list(self.group.loops),
            "outcome": "aborted",
            "reason": "the process that started it died",
            "warnings": [],
            "duration": 0.0,
            "controller": present,
            "previous": present,
            "amplitude": {mv.name: limit for mv, limit in zip(self.group.mvs, self.group.amplitudes, strict=True)},
            "band": {pv.name: limit for pv, limit in zip(self.group.pvs, self.group.bands, strict=True)},
            "comparison": [],
            "indexes": [],
            "candidates": [],
            "relays": [],
            "responses": None,
        }

    def conduct(self, begun: Callable[[], object] = lambda: None) -> Findings:
        """Raises Refused if it cannot begin. From then on, whatever goes wrong is an outcome."""
        findings = Findings(self.blank(), run := Run(self.group, self.expected))
        first = Progress(run.phase, 0.0, self.expected, self.announcement)
        self._report(first)
        self.site.begin(self.group.loops, self._who | asdict(first), self.timeout)
        result, reason = findings.result, "the process that started it failed"
        try:
            begun()
            self._measure_and_propose(findings)
            assert findings.proposal is not None
            described = describe(run, findings.proposal)
            if ended := self.site.release(None):
                raise Aborted(ended)
            result |= described
            reason = described["reason"]
        except Aborted as abort:
            reason, findings.proposal = str(abort), None
        except (NoAnswer, LinAlgError) as error:
            reason, findings.proposal = f"nothing can be made of the measured plant: {error}", None
        finally:
            if result["outcome"] == "aborted":
                self.site.release(reason)
            self.site.finish(f"aborted: {reason}" if result["outcome"] == "aborted" else result["outcome"])
        warnings = [*run.warnings, *(findings.found.warnings if findings.found else ())]
        warnings += findings.proposal.warnings if findings.proposal else []
        findings.result = finite(result | {"reason": reason, "duration": run.now, "warnings": warnings})
        return findings

    def _measure_and_propose(self, findings: Findings) -> None:
        run, request = findings.run, self.request
        if request.procedure == "relay":
            findings.found, cycles = self._drive(run, relay.relay_test(run))
            findings.proposal = propose_from_relay(run, findings.found, request)
        else:
            evaluated = self._drive(run, evaluation.evaluate_decoupler(run, request.tail))
            findings.found, cycles = evaluated.found, list(evaluated.cycles)
            findings.proposal = propose_redesign(run, evaluated, request)
        findings.result["relays"] = [asdict(each) for each in cycles]

    def _drive(self, run: Run, script: Script[T]) -> T:
        """Feed a procedure until it is done, and hand the loops back."""
        notes: Any = None
        run.on_phase = lambda: self._tell(run, run.now)
        try:
            while True:
                rows, notes, ended = self.site.carry_out(script.send(notes), lambda time: self._tell(run, time))
                run.add(rows)
                if ended:
                    raise Aborted(ended)
        except StopIteration as done:
            if ended := self.site.release(None):
                raise Aborted(ended) from None
            run.expected = run.now
            run.enter("designing")
            return done.value  # type: ignore[no-any-return]

    def _tell(self, run: Run, time: float) -> None:
        """A forecast that has been overtaken still leaves a little to do, and the share never falls."""
        remaining = max(run.expected - time, 0.02 * time)
        self._share = max(self._share, time / (time + remaining) if time else 0.0)
        self.site.progress = Progress(run.phase, self._share, remaining, self.announcement)
        self._report(self.site.progress)


def try_out(site: Site, result: Result, about: About, report: Report, keep: Callable[[Result], object]) -> Result:
    """Put a proposal into service and see its trial through. `keep` stores the way back before anything changes."""
    project, terms = site.project(), Terms(**result["trial"])
    for name, wiring in zip(result["loops"], result["controller"]["loops"], strict=True):
        loop = project.loops.get(name)
        if loop is None or (loop.pv, loop.mv or f"loops.{name}.mv") != (wiring["pv"], wiring["mv"]):
            raise Refused(f"the loop '{name}' has been rewired or removed since the experiment; run a new one")
    replaced = replaced_by(result["tuning"], site)
    applied = result | {"outcome": "applied", "replaced": replaced, "applied": _now()}
    applied["reason"] = applied.pop("promise", result["reason"])
    announcement = (
        f"The new tuning goes into service without a bump, and is on trial for {roughly(terms.duration)}. Each loop's "
        f"output is nudged once, by {max(terms.nudges):.2g} at most. If it oscillates, the old tuning comes back."
    )

    def tick(time: float) -> None:
        site.progress = Progress("trial", min(time / terms.duration, 1), max(terms.duration - time, 0), announcement)
        report(site.progress)

    tick(0.0)
    assert site.progress is not None
    keep(applied | {"warnings": [*result["warnings"], "the trial was not seen to its end; see the audit trail"]})
    try:
        new, old = (with_whole_model(one, project) for one in (result["tuning"], replaced))
        about = about | {"procedure": "apply", "name": result["name"]} | asdict(site.progress)
        reverted, warnings = site.try_out(result["loops"], about, terms, new, old, tick)
    except (InputError, Refused):
        keep(result)
        raise
    applied["warnings"] = [*result["warnings"], *warnings]
    return reverted_result(applied, f"in its trial, {reverted}") if reverted else applied


def reverted_result(applied: Result, reason: str) -> Result:
    """`promise` keeps what was said for it, in case it is applied again."""
    return applied | {"outcome": "reverted", "reason": reason, "promise": applied["reason"]}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _check(request: Request) -> None:
    choices = {"procedure": PROCEDURES, "case": CASES, "objective": OBJECTIVES, "controller": ("pi", "pid")}
    for key, known in (choices | {"structure": ("auto", *STRUCTURES)}).items():
        if (given := getattr(request, key)) is not None and given not in known:
            raise InputError(f"the {key} cannot be '{str(given)[:40]}'; {suggest(str(given), known)}")
    for key, (low, high) in _RANGES.items():
        if (given := getattr(request, key)) is not None and not low <= given <= high:
            raise InputError(f"--{key.replace('_', '-')} should be from {low:g} to {high:g}, not {given:g}")


def _forecast(group: Group, request: Request) -> tuple[float, bool]:
    """The expected time, and whether that comes from a model."""
    waiting = 1.5 * Run(group, 0).window
    if request.procedure == "relay":
        return waiting + relay.forecast(group), False
    if model := group.nominal_model():
        return waiting + evaluation.forecast(group, model, request.tail), True
    return waiting + 1.5 * relay.forecast(group), False


def _announcement(group: Group, expected: float, known: bool, timeout: float) -> str:
    moves = [f"{mv.name} by {mv.format(limit)}" for mv, limit in zip(group.mvs, group.amplitudes, strict=True)]
    swings = [f"{pv.name} ±{pv.format(band / 2)}" for pv, band in zip(group.pvs, group.bands, strict=True)]
    bands = [f"±{pv.format(band)}" for pv, band in zip(group.pvs, group.bands, strict=True)]
    held = f"The loop {group.loops[0]}" if len(group.loops) == 1 else f"The loops {_listed(list(group.loops))}"
    return (
        f"{held} will be held, and will not answer upsets, for {'about' if known else 'very roughly'} "
        f"{roughly(expected)} ({roughly(timeout)} at most). The test may move {_listed(moves)}, either way. "
        f"Expect swings of up to about {_listed(swings)}; beyond {_listed(bands)} it aborts."
    )


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
