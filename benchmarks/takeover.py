"""Faults of a standby pair, with real processes in network namespaces, judged at the device. It needs root.

    python -m benchmarks.takeover

Each rig is the example pipe-rig-pair, with the PLC or with etcd as its arbiter. The rigs at rest have 0.1% of noise.
The others have none, and suffer their faults about 3 s or less after a set-point step. A setting is changed again and
again during each fault. The rigs run side by side, and the whole takes under ten minutes.
"""

import argparse
import sys
import tempfile
from contextlib import ExitStack
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.figures import paragraph, publish, table
from benchmarks.takeover_faults import FAULTS, PERIOD, faults_for
from benchmarks.takeover_network import permitted
from benchmarks.takeover_rig import rounds_of, start_rig

GROUPS = {"rest": ("PLC", False, 0.55), "step": ("PLC", True, 0.18), "etcd": ("etcd", False, 0.27)}
"""For each group of rigs: its arbiter, whether its faults come in mid-step, and its share of the rounds."""
HEADINGS = (
    *("Arbiter", "Fault", ">Faults", ">Takeovers", ">Longest time without new outputs"),
    *(">Fall-backs", ">Outputs of a former owner", ">Changes lost"),
)


def run(folder, options):
    """The rounds, and whether every rig came to its end."""
    rigs = {}
    with ExitStack() as stack:
        for group in options.groups:
            arbiter, in_step, share = GROUPS[group]
            names = [name for name in faults_for(arbiter) if name in options.faults]
            names = [name for name in names if FAULTS[name].takes_over or not in_step]
            count = round(options.rounds * share / sum(GROUPS[one][2] for one in options.groups))
            for rig, faults in enumerate(np.array_split(list(islice(cycle(names), count)), options.rigs)):
                place = folder / f"{group}-{rig}"
                rigs[place] = stack.enter_context(start_rig(place, arbiter, faults.tolist(), in_step, seed=len(rigs)))
                stack.callback(rigs[place].kill)
        statuses = [process.wait() for process in rigs.values()]
    return [one for place in rigs for one in rounds_of(place)], not any(statuses)


def totals(arbiter, rounds):
    """The figures of the table's columns."""
    pause = max((one.longest_pause for one in rounds), default=0)
    return (
        *(len(rounds), sum(one.gap is not None for one in rounds)),
        f"{pause / PERIOD:.1f} scans" if arbiter == "PLC" else f"{pause:.1f} s",
        sum(one.fall_backs for one in rounds) if arbiter == "PLC" else "-",
        sum(one.foreign for one in rounds),
        f"{sum(one.lost for one in rounds)} of {sum(one.acknowledged for one in rounds):,}",
    )


def headline(plc, etcd):
    faults, takeovers, pause, fall_backs, _, lost = totals("PLC", plc)
    times = "once" if fall_backs == 1 else f"{fall_backs} times"
    first = f"""
        In {faults} faults and switchovers of a standby pair behind a simulated PLC, there were {takeovers} takeovers,
        the outputs stood still for at most {pause} of {1000 * PERIOD:.0f} ms, the PLC fell back to its own control
        {times}, and {lost} acknowledged changes were lost."""
    faults, takeovers, pause, _, _, lost = totals("etcd", etcd)
    second = f"""
        With etcd in place of the PLC, {faults} faults and switchovers gave {takeovers} takeovers, the outputs stood
        still for at most {pause}, and {lost} changes were lost."""
    return paragraph(first + second)


def remarks(by_arbiter, rounds):
    for arbiter, own in by_arbiter.items():
        if at_rest := [one for one in own if one.takeover_move is not None]:
            yield f"""
                At rest with {"the PLC" if arbiter == "PLC" else arbiter}, an output moved by at most
                {max(one.takeover_move for one in at_rest):.2f}% in a scan of a takeover, and by
                {max(one.largest_ordinary_move for one in at_rest):.2f}% in an ordinary scan
                ({len(at_rest)} takeovers)."""
    if distances := [one.distance for one in rounds if one.distance is not None]:
        yield f"""
            During a set-point step, a process variable left its undisturbed course by {np.median(distances):.1%} of the
            step in the median, and by {max(distances):.1%} at most ({len(distances)} takeovers)."""
    if held_up := [one for one in rounds if one.held_up > 2 * PERIOD]:
        yield f"""
            The machine paused the simulated device for more than two scans in {len(held_up)} of the faults, and these
            have {sum(one.fall_backs for one in held_up)} of the fall-backs."""
    if overlap := max((one.overlap for one in rounds), default=0):
        yield f"With etcd, both nodes wrote for up to {overlap:.2f} s."


def report(rounds):
    by_arbiter = {arbiter: [one for one in rounds if one.arbiter == arbiter] for arbiter in ("PLC", "etcd")}
    rows = [
        (arbiter, kind, *totals(arbiter, alike))
        for arbiter, own in by_arbiter.items()
        for kind in dict.fromkeys(fault.kind for fault in FAULTS.values())
        if (alike := [one for one in own if FAULTS[one.fault].kind == kind])
    ]
    return headline(*by_arbiter.values()), table(HEADINGS, rows), paragraph(" ".join(remarks(by_arbiter, rounds)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS), metavar="FAULT")
    parser.add_argument("--rigs", type=int, default=2, help="in each group")
    options = parser.parse_args()
    if not permitted():
        sys.exit("this needs the right to make network namespaces")
    folder = Path(tempfile.mkdtemp(prefix="takeover-"))
    print(f"The logs are in {folder}.", file=sys.stderr)
    rounds, complete = run(folder, options)
    publish("takeover", *report(rounds), write=complete and not sys.argv[1:])
    if not complete:
        sys.exit("a rig ended early, so the figures lack its remaining rounds")


if __name__ == "__main__":
    main()
