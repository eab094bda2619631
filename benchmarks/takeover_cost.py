"""What replication costs the scan of the active node, on pipe-rig-pair at 20 ms.

    python -m benchmarks.takeover_cost

Two processes differ by more than replication costs. So the active node runs in this process, and its scans are of three
kinds: whole, without sending the image, and with no part in the pair at all. A set has a short run of each kind, in
a random order. The runs are compared within their set, so that a change of the machine's load cancels out. The first
scan of a run is left out, since the other threads have yet to follow the change. A scan includes reading the inputs.
"""

import random
import re
import subprocess
import sys
from contextlib import suppress
from unittest import mock

import numpy as np

from benchmarks.common import project_file
from benchmarks.figures import paragraph, publish
from crossloop.cli.main import main
from crossloop.config.examples import find_example
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.scan.timing import Timing
from tests.runtime.live import plant
from tests.support import CROSSLOOP, background, free_port

SECONDS, RUN = 60, 5
KINDS = ALONE, SILENT, WHOLE = range(3)


class Silent:
    """A member that works out its role and offers no image."""

    def __init__(self, member):
        self.before_blocks, self.expiry = member.before_blocks, member.expiry

    def offer_image(self, program):
        pass


class Probe:
    """After each scan, it notes the duration and chooses the kind of the next."""

    def __init__(self):
        self.sets, self._durations, self._order, self._chance = [], {}, [], random.Random(1)

    def patches(self):
        initialise, record = Controller.__init__, Timing.record

        def initialised(controller, program, links, member):
            initialise(controller, program, links, member)
            self._controller, self._members = controller, {ALONE: None, SILENT: Silent(member), WHOLE: member}

        def recorded(timing, lateness, duration, missed):
            record(timing, lateness, duration, missed)
            self._note(duration)
            self._controller._member = self._members[self._order[-1] if self._order else WHOLE]

        return mock.patch.object(Controller, "__init__", initialised), mock.patch.object(Timing, "record", recorded)

    def _note(self, duration):
        if self._order:
            self._durations[self._order.pop()].append(duration)
            if not self._order:
                self.sets.append([np.median(self._durations[kind][1:]) for kind in KINDS])
        member = self._members[WHOLE]
        if not self._order and member.rank.in_control and not member.decision.reason:
            self._order = [kind for kind in self._chance.sample(KINDS, len(KINDS)) for _ in range(RUN)]
            self._durations = {kind: [] for kind in KINDS}


def measure():
    example = find_example("pipe-rig-pair").project.read_text()
    text = re.sub(r"\b(1102|7401|7402)\b", lambda _: str(free_port()), example)
    text = text.replace('period = "100ms"', 'period = "20ms"').replace("beats = 5", "beats = 25")
    probe = Probe()
    controller, timing = probe.patches()
    with project_file(text) as file, plant(file), controller, timing:
        a, b = (["run", str(file), "--node", node, "--state", str(file.with_name(node))] for node in "ab")
        # Node b starts late, so that a is the active one.
        later = (
            "sh",
            "-c",
            'until [ -S "$0" ]; do sleep 0.2; done; sleep 2; exec "$@"',
            file.with_name("a") / "control.sock",
        )
        with background(*later, *CROSSLOOP, *b, stderr=subprocess.DEVNULL), suppress(SystemExit):
            main([*a, "--duration", f"{SECONDS}s"])
    return np.array(probe.sets)


def report(sets):
    alone, chance = np.median(sets[:, ALONE]), np.random.default_rng(1)

    def added(kind, to):
        shares = 100 * (sets[:, kind] - sets[:, to]) / alone
        low, high = np.percentile(np.median(chance.choice(shares, (2000, len(shares))), axis=1), [2.5, 97.5])
        return f"{np.median(shares):.1f}% (the 95% interval is {low:.1f}% to {high:.1f}%)"

    print(f"Working out the role adds {added(SILENT, ALONE)}, and sending the image adds {added(WHOLE, SILENT)}.")
    return paragraph(f"""
        A scan takes {1000 * alone:.2f} ms without the pair's work. That work adds {added(WHOLE, ALONE)}, in the median
        of {len(sets)} comparisons.""")


if __name__ == "__main__":
    sets = measure()
    if len(sets) < 50:
        sys.exit("node a was not active with a standby for long enough")
    publish("takeover_cost", report(sets))
