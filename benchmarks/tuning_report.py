"""The manual's summary of the runs of `benchmarks.tuning_auto`."""

from collections import Counter

import numpy as np

from benchmarks.figures import paragraph, table

VERDICTS = ("good", "useless", "harmful")


def median(runs, key, digits=2):
    values = [value for run in runs if (value := getattr(run, key)) is not None]
    return f"{np.median(values):.{digits}f}" if values else "-"


def headline(published, own):
    def counts(runs):
        count = Counter("kept" if run.verdict == "good" and run.outcome != "applied" else run.verdict for run in runs)
        return count["good"], count["kept"], count["useless"], count["harmful"]

    def plants(runs):
        return len({run.case for run in runs})

    better, kept, useless, harmful = counts(published)
    compared = [run for run in published if run.against_published]
    worst = max((run.against_published for run in compared), default=np.nan)
    return paragraph(f"""
        In {len(published)} simulated runs on {plants(published)} published plants, `tune auto` applied a better tuning
        in {better}, rightly kept the old one in {kept}, was useless in {useless} and was harmful in {harmful}; on
        {plants(own)} cases of our own, these counts were {"{}, {}, {} and {}".format(*counts(own))}. On the published
        plants, the median integral of the absolute error (IAE) was {median(published, "iae_in_service")} times that of
        the initial, mostly slow tuning, and {median(compared, "against_published")} times that of a published tuning on
        the {plants(compared)} that have one ({worst:.1f} times at worst).""")


def row(title, runs):
    counts = (sum(run.verdict == verdict for run in runs) for verdict in VERDICTS)
    return title, *counts, median(runs, "iae_in_service"), median(runs, "against_published"), median(runs, "lags", 0)


def failure(run):
    return f"`{run.case}`, {run.seed}", run.verdict, run.outcome, median([run], "iae"), run.harm or run.reason


def report(cases, runs):
    by_case = {case.name: [run for run in runs if run.case == case.name] for case in cases}
    published = [run for case in cases if case.published for run in by_case[case.name]]
    own = [run for case in cases if not case.published for run in by_case[case.name]]
    yield headline(published, own)
    rows = [row(case.published, by_case[case.name]) for case in cases if case.published]
    rows += [row("**All published plants**", published), row("**Our own cases**", own)]
    figures = ">IAE over the initial", ">IAE over the published", ">Test length, in slowest time constants"
    yield table(["Plant", *(f">{verdict.capitalize()}" for verdict in VERDICTS), *figures], rows)
    lags = max((run.lags or 0 for run in runs), default=0)
    ratios = [
        f"{median(alike, 'against_relay')} on `{name}`" for name, alike in by_case.items() if alike[0].against_relay
    ]
    yield paragraph(f"""
        The longest test took {lags:.0f} times the slowest time constant. Divided by that after `tune relay`, the IAE is
        {", ".join(ratios) or "not measured"}. These are the runs that were not good:""")
    failures = [failure(run) for run in (*published, *own) if run.verdict != "good"]
    yield table(["Case, seed", "Verdict", "Outcome", ">New IAE over the initial", "Reason"], failures)
