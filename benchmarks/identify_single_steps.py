"""Identify seeded random plants of order 1 to 8 from one clean step, and compare the gain with the truth.

    python -m benchmarks.identify_single_steps [RECORDS] [ORDER]

Each record has white noise of 1.5% of the response and no disturbance, so any that the fit allows for is invented.
"""

import sys
from time import process_time

import numpy as np

from crossloop.design import NoAnswer, identify
from tests.design.identification.plants import single_step


def run(seeds, order):
    errors, covered, invented, declined, start = [], [], 0, 0, process_time()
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
    print(f"records                            {len(seeds)}")
    print(f"declined                           {declined}")
    print(f"wrong signs                        {np.count_nonzero(np.array(errors) < -1)}")
    print(f"gains within 4%                    {np.count_nonzero(sizes <= 0.04) / len(seeds):.1%}")
    print(f"median and largest error           {np.median(sizes):.2%}, {sizes.max():.1%}")
    print(f"gain within 2 standard deviations  {np.mean(covered):.1%}")
    print(f"with an invented disturbance       {invented}")
    print(f"CPU s per record                   {(process_time() - start) / len(seeds):.2f}")


if __name__ == "__main__":
    run(range(int(sys.argv[1]) if len(sys.argv) > 1 else 500), int(sys.argv[2]) if len(sys.argv) > 2 else 8)
