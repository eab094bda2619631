"""Sequential unit steps on the Wood-Berry column: the output-error fit against the integral method.

python -m benchmarks.identify_wood_berry [SEEDS]
"""

import sys

import numpy as np

from benchmarks.figures import publish, table
from crossloop.design import identify
from tests.design.identification.plants import WOOD_BERRY, parameter_errors, wood_berry_steps

if __name__ == "__main__":
    seeds, rows = range(int(sys.argv[1]) if len(sys.argv) > 1 else 60), []
    for rest in (10, 0):
        for method in ("output-error", "integral"):
            start = dict.fromkeys(WOOD_BERRY.inputs, 0)
            fits = (identify(*wood_berry_steps(seed, rest), initial_inputs=start, method=method) for seed in seeds)
            errors = np.array([parameter_errors(fit.model, WOOD_BERRY) for fit in fits])
            rows.append([rest, f"`{method}`", f"{np.median(errors, axis=0).max():.1%}", f"{errors.mean():.2%}"])
    headings = [">Rest before the first step", "Method", ">Largest of the 12 median errors", ">Mean error"]
    publish("identify_wood_berry", table(headings, rows), write=not sys.argv[1:])
