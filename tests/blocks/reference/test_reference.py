"""In every scan of a random sequence, the device holds what the positional-form reference says that it should."""

from collections import Counter

import pytest

from tests.blocks.reference.sequences import KINDS, Comparison, random_sequence

SEQUENCES_PER_KIND = 20
SITUATIONS = {"control", "paused", "open", "saturated", "set", "reload", "load", "bad", "outage", "slow", "fail"}


@pytest.mark.parametrize("kind", KINDS)
def test_the_scan_agrees_with_the_positional_form(kind):
    tally = Counter()
    for seed in range(KINDS.index(kind), SEQUENCES_PER_KIND * len(KINDS), len(KINDS)):
        comparison = Comparison(random_sequence(seed))
        assert comparison.first_difference() is None, f"python -m benchmarks.reference_sequences 1 {seed}"
        tally += comparison.tally
    assert set(tally) == SITUATIONS
