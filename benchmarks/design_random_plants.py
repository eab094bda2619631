"""Design for a seeded batch of random stable plants, and check each result by other means than the design's own.

    python -m benchmarks.design_random_plants [COUNT]

The exit status is 1 if a design is unstable or breaks its bound on Ms. A traceback ends the batch.
"""

import sys
import time
from collections import Counter

import numpy as np

from benchmarks.figures import paragraph, publish
from crossloop.design import NoAnswer, design
from tests.design.oracle import peak_sensitivity, settles
from tests.design.plants import random_plant


def run(seeds):
    """The tally of outcomes, and the CPU time of each design."""
    tally, seconds = Counter(), []
    for seed in seeds:
        objective = ("setpoint", "balanced", "load")[seed % 3]
        started = time.process_time()
        try:
            found = design(random_plant(seed), objective=objective)
        except NoAnswer as refusal:
            tally["refused"] += 1
            print(f"seed {seed}: refused: {refusal}", file=sys.stderr)
            continue
        seconds.append(time.process_time() - started)
        for fault, present in (
            ("unstable", not settles(found.closed_loop)),
            ("above the bound on Ms", peak_sensitivity(found.closed_loop) > found.goal.ms + 0.005),
        ):
            tally[fault] += present
            if present:
                print(f"seed {seed}: {fault}", file=sys.stderr)
    return tally, seconds


if __name__ == "__main__":
    tally, seconds = run(range(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
    text = f"""
        {len(seconds)} plants got a design, and {tally["refused"]} were refused. {tally["unstable"]} designs are
        unstable, and {tally["above the bound on Ms"]} exceed the bound on Ms. A design took {np.median(seconds):.1f} s
        of CPU time in the median, and {max(seconds):.0f} s at most."""
    publish("design_random_plants", paragraph(text), write=not sys.argv[1:])
    sys.exit(bool(tally["unstable"] or tally["above the bound on Ms"]))
