"""The figures and the plots of docs/results.md.

    python -m benchmarks.results [PAPER ...]

Each module in benchmarks/papers has a function `blocks()`, which yields the paragraphs and tables of its region. A plot
is saved by any run.
"""

import sys

from benchmarks.figures import publish
from benchmarks.papers import acioli, aguiar, blt, default_design, dias, grandi, zheng
from crossloop.reports.figures import style

PAPERS = {
    "design": default_design,
    "blt": blt,
    "zheng": zheng,
    "acioli": acioli,
    "aguiar": aguiar,
    "grandi": grandi,
    "dias": dias,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PAPERS:
        with style():
            publish(f"results.{name}", *PAPERS[name].blocks(), write=not sys.argv[1:])
