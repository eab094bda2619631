from typing import Annotated

import typer

from crossloop.cli.options import Json, positive_duration
from crossloop.cli.output import console, note, print_json, table
from crossloop.config.duration import format_duration
from crossloop.errors import InputError

_SHORTEST_MEASUREMENT = 0.1


def command(
    period: Annotated[
        float | None, typer.Option(parser=positive_duration, metavar="T", help="Check only this scan time.")
    ] = None,
    duration: Annotated[float, typer.Option(parser=positive_duration, metavar="T", help="How long to measure.")] = 10,
    as_json: Json = False,
) -> None:
    """Measure which scan times this computer can keep.

    With --period, the exit status is 1 if the computer cannot keep that scan time.
    """
    from crossloop.runtime.latency import grade_host

    if duration < _SHORTEST_MEASUREMENT:
        raise InputError(f"--duration should be at least {format_duration(_SHORTEST_MEASUREMENT)}")
    note(f"measuring for {format_duration(duration)}; let the machine do its usual work meanwhile")
    grade = grade_host(period, duration)
    if as_json:
        print_json(grade)
    else:
        late = {name: format_duration(float(f"{time:.2g}")) for name, time in grade["lateness"].items()}
        print(f"{grade['scans']:,} scans started {late['median']} late in the median,", end=" ")
        print(f"{late['p99']} at the 99th percentile and {late['max']} at worst.\n")
        verdicts = table(">period", "verdict")
        for row in grade["periods"]:
            verdicts.add_row(format_duration(row["period"]), row["verdict"])
        console().print(verdicts)
        print("\nA period holds if every scan started within half a period, and mostly holds if 99% did. The device")
        print("must answer in the other half. This is soft real time: a longer measurement may find a worse delay.")
        if not period:
            print("At 10ms or more the controller lets the processors sleep. Confirm such a scan time with --period.")
        print(*(["\nTo do better:"] if grade["advice"] else []), *(f"  - {line}" for line in grade["advice"]), sep="\n")
    raise typer.Exit(1 if period and grade["periods"][0]["verdict"] == "does not hold" else 0)
