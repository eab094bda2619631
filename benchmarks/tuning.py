"""The relay test and the redesign in virtual time, each judged on the true plant.

    python -m benchmarks.tuning [relay] [random] [redesign]

The exit status is 1 if a tuning that was applied to a random plant is unstable or clearly worse.
"""

import sys
from collections import Counter

import numpy as np

from benchmarks.figures import paragraph, publish, table
from tests.tuning import acceptance
from tests.tuning.projects import COLUMN, DRIFTED_COLUMN

FULL = not sys.argv[1:]
RELAY_PLANTS = {
    "wood-berry": "Wood-Berry",
    "vinante-luyben": "Vinante-Luyben",
    "pipe-rig": "Pipe rig, nonlinear",
    "quadtank-pi": "Minimum-phase tanks, nonlinear",
}


def relay(seeds=range(3)):
    worst = [max(acceptance.relay_against_the_truth(name, seed) for seed in seeds) for name in RELAY_PLANTS]
    headings = [f">{title}" for title in RELAY_PLANTS.values()]
    publish("tuning.relay", table(headings, [[f"{ratio:.2f}" for ratio in worst]]), write=FULL)


def redesign(seeds=range(20)):
    drifted, unchanged = Counter(), Counter()
    for structure in ("inverted", "simplified"):
        noises = acceptance.column_swings(structure) / 100
        for plant, outcomes in ((DRIFTED_COLUMN, drifted), (COLUMN, unchanged)):
            outcomes.update(acceptance.noisy_redesign(plant, structure, noises, seed)["outcome"] for seed in seeds)
    text = f"""
        On the changed column, it proposed a new decoupler in {drifted["proposed"]} of {drifted.total()} tests. On the
        unchanged column, it kept the decoupler in {unchanged["kept"]} of {unchanged.total()} tests."""
    publish("tuning.redesign", paragraph(text), write=FULL)


def random(seeds=range(100)):
    """Gives True if a tuning did harm."""
    cases = []
    for seed in seeds:
        cases.append(one := acceptance.random_case(seed))
        figures = f"IAE {one.cost:.2f}, Ms {one.ms[0]:.2f} to {one.ms[1]:.2f}"
        print(f"{seed}: {one.procedure}, {figures}; {one.result['outcome']}: {one.result['reason']}", flush=True)
    outcomes, procedures = Counter(one.result["outcome"] for one in cases), Counter(one.procedure for one in cases)
    applied = [one for one in cases if one.result["outcome"] == "applied"]
    sound = [one for one in applied if one.stable and not acceptance.clearly_worse(one)]
    costs, better = [one.cost for one in applied], sum(one.cost < 0.95 for one in sound)
    rows = {
        "Applied, with over 5% less IAE": better,
        "Applied, with a smaller gain or a small loss": len(sound) - better,
        "Applied, and unstable or clearly worse": len(applied) - len(sound),
        "Kept": outcomes["kept"],
        "Aborted or reverted": len(cases) - len(applied) - outcomes["kept"],
    }
    text = f"""
        {procedures["relay"]} plants had a relay test, and {procedures["redesign"]} had a redesign. The applied tunings
        have {np.median(costs):.2f} times the old IAE in the median, and {max(costs):.2f} times at most. Their highest
        Ms is {max(one.ms[1] for one in applied):.2f}."""
    publish("tuning.random", table(["Outcome", ">Plants"], rows.items()), paragraph(text), write=FULL)
    return len(sound) < len(applied)


if __name__ == "__main__":
    batches = {batch.__name__: batch for batch in (relay, random, redesign)}
    failed = [batches[name]() for name in sys.argv[1:] or batches]
    sys.exit(any(failed))
