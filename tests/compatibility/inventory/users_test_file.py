"""A user's test, which `fixtures.py` runs in a site. It writes down what it was given."""

import asyncio
import json
from pathlib import Path

from tests.compatibility.inventory.signatures import call_facts, member_facts

# As docs/hil.md has them. What else a bench has is internal.
BENCH = "get", "quality", "set", "fault", "clear_faults", "run", "wait_until", "time", "trace", "record"
TRACE = "__getitem__", "times"


def test_the_fixtures(crossloop_bench, crossloop_async_bench, crossloop_scenario):
    facts = []
    for name, fixture in (
        ("crossloop_bench", crossloop_bench),
        ("crossloop_async_bench", crossloop_async_bench),
        ("crossloop_scenario", crossloop_scenario),
    ):
        facts += [(name, fact) for fact in call_facts(fixture)]
    bench = crossloop_bench("furnace.toml")
    bench.run("1s")
    facts += member_facts("crossloop_bench()", bench, BENCH)
    facts += member_facts("crossloop_bench().trace", bench.trace, TRACE)
    facts += member_facts("crossloop_async_bench()", asyncio.run(crossloop_async_bench("furnace.toml")), BENCH)
    facts += member_facts("crossloop_scenario()", crossloop_scenario("furnace.scenario.toml"), TRACE)
    Path("fixtures.json").write_text(json.dumps(facts))
