"""The results of a test run, as JUnit XML, as a page, and as data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from crossloop.sim.expectations import Verdict
from crossloop.sim.trace import Trace

if TYPE_CHECKING:
    from crossloop.reports.page import Part

HEADINGS = ("result", "signal", "expected", "actual", ">at (s)")


@dataclass(frozen=True)
class Result:
    """Of one scenario."""

    name: str
    file: str
    mode: str
    seconds: float
    """On the wall clock."""
    verdicts: Sequence[Verdict] = ()
    trace: Trace | None = None
    loops: Sequence[str] = ()
    error: str | None = None
    """Why the scenario could not be played to its end."""
    notes: Sequence[str] = ()

    @property
    def failures(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if not verdict.passed]

    @property
    def passed(self) -> bool:
        return self.error is None and bool(self.verdicts) and not self.failures

    def rows(self) -> list[tuple[str, ...]]:
        """Under `HEADINGS`."""
        return [
            (
                "pass" if verdict.passed else "FAIL",
                f"{verdict.signal} ({verdict.name})" if verdict.name else verdict.signal,
                verdict.expected,
                verdict.actual,
                "" if verdict.time is None else f"{verdict.time:.3f}".rstrip("0").rstrip("."),
            )
            for verdict in self.verdicts
        ]


def summary(results: Sequence[Result]) -> str:
    verdicts = [verdict for result in results for verdict in result.verdicts]
    noun = "scenario" if len(results) == 1 else "scenarios"
    scenarios = f"{sum(result.passed for result in results)} of {len(results)} {noun}"
    checks = f"{sum(verdict.passed for verdict in verdicts)} of {len(verdicts)} checks held"
    return f"{scenarios} passed; {checks if verdicts else 'none ran to its end, so nothing was checked'}"


def as_data(results: Sequence[Result]) -> dict[str, object]:
    keys = ("passed", "name", "signal", "expected", "actual", "time")
    scenarios = [
        {
            **{key: getattr(result, key) for key in ("name", "file", "mode", "passed", "error", "notes")},
            "checks": [{key: getattr(verdict, key) for key in keys} for verdict in result.verdicts],
        }
        for result in results
    ]
    return {"passed": all(result.passed for result in results), "scenarios": scenarios}


def junit_xml(results: Sequence[Result]) -> str:
    """A suite for each scenario, and a case for each check."""
    root = Element("testsuites", _totals(results), name="crossloop")
    for result in results:
        suite = SubElement(root, "testsuite", _totals([result]), name=result.name, file=result.file)
        for verdict in result.verdicts:
            case = SubElement(suite, "testcase", classname=result.name, name=verdict.title)
            if not verdict.passed:
                SubElement(case, "failure", message=str(verdict)).text = str(verdict)
        if result.error is not None:
            case = SubElement(suite, "testcase", classname=result.name, name="runs to its end")
            SubElement(case, "error", message=result.error.partition("\n")[0]).text = result.error
        if result.notes:
            SubElement(suite, "system-err").text = "\n".join(result.notes)
    indent(root)
    text = tostring(root, encoding="unicode", xml_declaration=False)
    allowed = re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)  # XML 1.0, section 2.2
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{allowed}\n'


def _totals(results: Sequence[Result]) -> dict[str, str]:
    errors = sum(result.error is not None for result in results)
    return {
        "tests": str(errors + sum(len(result.verdicts) for result in results)),
        "failures": str(sum(len(result.failures) for result in results)),
        "errors": str(errors),
        "time": f"{sum(result.seconds for result in results):.3f}",
    }


def html_report(results: Sequence[Result]) -> str:
    from crossloop.reports.page import Notice, render_page

    verdict = Notice(summary(results), "good" if all(result.passed for result in results) else "bad")
    return render_page("Test report", [verdict, *(part for result in results for part in _section(result))])


def _section(result: Result) -> "list[Part]":
    from crossloop.reports.page import Grid, Heading, Notice
    from crossloop.sim.plots import plot_loops, plot_signals

    parts: list[Part] = [Heading(f"{result.name}: {'passed' if result.passed else 'FAILED'}")]
    parts += [f"{result.file}, {result.mode}", *map(Notice, result.notes)]
    if result.trace is None:
        return [*parts, Notice(result.error or "", "bad")]
    failed_first = sorted(result.verdicts, key=lambda verdict: verdict.passed)
    paths = list(dict.fromkeys(verdict.signal for verdict in failed_first))
    parts += [Grid(HEADINGS, result.rows()), plot_signals("What was checked", result.trace, paths, result.verdicts)]
    return parts + ([plot_loops("The loops", {result.name: result.trace}, result.loops)] if result.loops else [])
