"""Compare the scan with the positional-form reference on seeded random sequences.

    python -m benchmarks.reference_sequences [COUNT [FIRST_SEED]]

The first sequences that differ are printed, each without the events and settings that it does not need for that. The
exit status is 1 if any differs.
"""

import sys
import time
from collections import Counter
from dataclasses import replace

from crossloop.errors import InputError
from tests.blocks.reference.sequences import SETTINGS, Comparison, random_sequence

MAX_PRINTED = 5


def simpler(sequence):
    """Each sequence that has one thing less."""
    for event in reversed(sequence.events):
        yield replace(sequence, events=[other for other in sequence.events if other is not event])
    needed = ("gain", "ti", "bias") if sequence.kind == "override" else ("gain",)
    for name, settings in sequence.loops.items():
        for key in [key for key in settings if key in (*SETTINGS, "feedforward") and key not in needed]:
            fewer = {other: value for other, value in settings.items() if other != key}
            yield replace(sequence, loops=sequence.loops | {name: fewer})
    if sequence.noise:
        yield replace(sequence, noise=0)


def differs(sequence):
    try:
        return Comparison(sequence).first_difference()
    except InputError:  # a setting was left out that another one needs
        return None


def shrink(sequence):
    last = differs(sequence)[0]
    sequence = replace(sequence, events=[event for event in sequence.events if event[0] <= last])
    while smaller := next(filter(differs, simpler(sequence)), None):
        sequence = smaller
    return sequence


def main(count=10_000, first_seed=0):
    tally, different = Counter(), []
    for seed in range(first_seed, first_seed + count):
        comparison = Comparison(random_sequence(seed))
        if comparison.first_difference():
            different.append(seed)
            print(f"seed {seed} differs", file=sys.stderr)
        tally += comparison.tally
        if seed % 500 == 499:
            print(f"up to seed {seed}", file=sys.stderr)
    print(f"{len(different)} of {count} sequences differ, in {time.process_time():.0f} s of CPU: {different[:50]}")
    print(dict(sorted(tally.items())))
    for seed in different[:MAX_PRINTED]:
        sequence = shrink(random_sequence(seed))
        print(sequence, "\n    scan, tag, device, reference:", differs(sequence))
    return bool(different)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
