"""The figures and the plots of docs/results.md.

    python -m benchmarks.results

Each module in benchmarks/papers has a function `blocks()`, which yields the paragraphs and tables of its region.
"""

from benchmarks.figures import publish
from benchmarks.papers import acioli, aguiar, blt, default_design, dias, grandi, zheng
from crossloop.reports.figures import style

if __name__ == "__main__":
    with style():
        publish("results.design", *default_design.blocks())
        publish("results.blt", *blt.blocks())
        publish("results.zheng", *zheng.blocks())
        publish("results.acioli", *acioli.blocks())
        publish("results.aguiar", *aguiar.blocks())
        publish("results.grandi", *grandi.blocks())
        publish("results.dias", *dias.blocks())
