"""An experiment, with its result, its data and its report kept in a history."""

from typing import Any

from crossloop.errors import InputError, Refused
from crossloop.files import write_file
from crossloop.sim.trace import Column, Trace
from crossloop.tuning.conductor import Conductor, Findings, try_out
from crossloop.tuning.history import History, Result
from crossloop.tuning.request import Report
from crossloop.tuning.run import Run


def run_and_keep(conductor: Conductor, history: History, report: Report, **more: Any) -> Result:
    """`more` goes into the result. Others see it only when it is complete, so none can apply it meanwhile."""
    with history.entry() as number:
        own = {"id": number, **more}

        def keep(result: Result) -> None:
            history.save(result | own | {"unfinished": True})

        findings = conductor.conduct(lambda: keep(conductor.blank()))
        keep(result := findings.result | own)
        if conductor.request.apply and result["outcome"] == "proposed":
            try:
                keep(
                    result := try_out(
                        conductor.site, result, {key: result[key] for key in ("user", "way")}, report, keep
                    )
                )
            except (InputError, Refused) as error:
                result["warnings"].append(f"it could not be applied: {error}")
        try:
            write_file(history.path(number, "data"), _csv(findings.run))
            write_file(history.path(number, "report"), _page(findings, result))
        except InputError as error:
            result["warnings"].append(str(error))
        return history.save(result)


def _csv(run: Run) -> str:
    """From the moment of holding, so that `crossloop identify` can read it as a test."""
    rows = run.rows[run.rows[:, 0] >= run.held_from] if run.now > run.held_from else run.rows
    signals = [*run.group.pvs, *run.group.mvs]
    values = {signal.name: column for signal, column in zip(signals, rows[:, 2:].T, strict=True)}
    return Trace(rows[:, 0].round(6), values, {}, {signal.name: Column(signal.unit) for signal in signals}).to_csv()


def _page(findings: Findings, result: Result) -> str:
    from crossloop.reports.tuning import Recording, tuning_page

    run, proposal = findings.run, findings.proposal
    signals = {
        one.name: column for one, column in zip((*run.group.pvs, *run.group.mvs), run.rows[:, 2:].T, strict=True)
    }
    middles, limits = [*run.centres, *run.rests], [*run.bands, *run.group.amplitudes]
    bounds = {
        name: (middle - limit, middle + limit) for name, middle, limit in zip(signals, middles, limits, strict=True)
    }
    recording = Recording(run.rows[:, 0], signals, bounds if run.held else {}, run.held_from)
    cases = {"old": proposal.old, "new": proposal.new} if proposal else {}
    return tuning_page(
        result, recording, findings.found, {key: one for key, one in cases.items() if one and one.stable}
    )
