"""Identify seeded random plants of order 1 to 8 from one clean step, and compare the gain with the truth.

    python -m benchmarks.identify_single_steps [RECORDS] [ORDER]

Each record has white noise of 1.5% of the response and no disturbance, so any that the fit allows for is invented.
"""

import sys

import numpy as np

from benchmarks.figures import paragraph, publish
from crossloop.design import NoAnswer, identify
from tests.design.identification.plants import single_step


def run(seeds, order):
    errors, covered, invented, declined = [], [], 0, 0
    for seed in seeds:
        truth, time, held, measured = single_step(seed)
        try:
            result = identify(time, {"u": held}, {"y": measured}, order=order)
        except NoAnswer:
            declined += 1
            continue
        path = result.model["y", "u"]
        errors.append(np.inf if path.integrators else path.gain / truth.gain - 1)
        covered.append(abs(path.gain - truth.gain) <= 2 * result.uncertainty["y", "u"].gain)
        invented += bool(result.outputs["y"].notes)
    sizes = np.abs(errors)
    return paragraph(f"""
        Of {len(seeds)} recordings, {declined} were refused. {np.sum(sizes <= 0.04)} gains are within 4% of the truth,
        {sum(covered)} are within two standard deviations, and {np.sum(np.array(errors) < -1)} have the wrong sign. The
        median error is {np.median(sizes):.2%}, and the largest is {sizes.max():.1%}. A false disturbance was reported
        for {invented} of them.""")


if __name__ == "__main__":
    text = run(range(int(sys.argv[1]) if len(sys.argv) > 1 else 500), int(sys.argv[2]) if len(sys.argv) > 2 else 8)
    publish("identify_single_steps", text, write=not sys.argv[1:])
