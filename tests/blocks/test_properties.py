"""Random sequences of modes, limits, qualities and parameter changes, on every law behind every decoupler."""

import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossloop.errors import Refused
from tests.rack import Rack, loop

LAWS = {
    "pid": "pid = { gain = 2, ti = 5, td = 0.5 }",
    "fopid": "fopid = { gain = 2, ti = 5, td = 0.5, integral_order = 1.2, derivative_order = 0.7 }",
    "mrac": "mrac = { am = 0.2, bound_load = 3, bound_sp = 0.1 }",
}
TERMS = '[{ to = "u", from = "v", gain = 0.6, lead = 3, lag = 2 }, { to = "v", from = "u", gain = -0.9, lag = 0.05 }]'
STRUCTURES = ["none", "inverted", "simplified"]
NAMES = st.sampled_from(["loops.one", "loops.two"])
OUTPUTS = [("one", "u"), ("two", "v")]
TRANSFER_SCANS = 50


def body(law, structure):
    loops = "".join(
        loop(law, name, pv, mv, more='track_value = "c"') for name, pv, mv in [("one", "a", "u"), ("two", "b", "v")]
    )
    decoupler = f'[decouplers.d]\nloops = ["one", "two"]\nstructure = "{structure}"\nterms = {TERMS}\n'
    return loops + (decoupler if structure != "none" else "")


def limits(rack, name):
    return rack.get(f"loops.{name}.mv_min"), rack.get(f"loops.{name}.mv_max")


def setting(field, values):
    return st.tuples(st.just("set"), NAMES, st.just(field), values)


def act(rack, action, *details):
    if action == "set":
        owner, field, value = details
        if f"{owner}.{field}" in rack.controller.program.signals:
            with suppress(Refused):
                rack.set(owner, **{field: value})
    elif action == "quality":
        rack.quality[details[0]] = details[1]
    elif action == "input":
        rack.device[details[0]] = details[1]
    elif action == "outage":
        rack.cut().scan(2).reconnect(**details[0])
    else:
        rack.scan(periods=details[0])


def transfers(positive):
    return st.one_of(
        setting("mode", st.sampled_from(["manual", "auto"])),
        *(setting(field, positive) for field in ("gain", "td", "gap", "am", "bound_load", "boundary", "mv_rate")),
        setting("sp_weight", st.floats(0, 2)),
        setting("derivative_order", st.floats(0.05, 1.95)),
        st.tuples(st.just("set"), st.just("decouplers.d"), st.just("enabled"), st.booleans()),
        st.tuples(st.just("quality"), st.sampled_from("ab"), st.integers(0, 2)),
        st.tuples(st.just("outage"), st.just({})),
    )


ANYTHING = st.one_of(
    transfers(st.floats(1e-12, 1e12)),
    *(setting(field, st.floats(0, 100)) for field in ("mv", "mv_min", "mv_max")),
    setting("sp", st.floats(-1e30, 1e30)),
    setting("ti", st.floats(1e-12, 1e12)),
    setting("integral_order", st.floats(0.001, 1.999)),
    setting("track", st.booleans()),
    st.tuples(st.just("input"), st.sampled_from("abc"), st.floats()),
    st.tuples(st.just("outage"), st.fixed_dictionaries({"u": st.floats(-10, 110)})),
    st.tuples(st.just("stall"), st.integers(2, 10**6)),
)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("law", LAWS)
@given(actions=st.lists(ANYTHING, min_size=10, max_size=40))
def test_no_output_is_ever_nan_or_outside_its_limits(law, structure, actions):
    """An mv that a new limit excludes is on its way in: it never goes further out, and it arrives in the end."""
    rack = Rack(body(LAWS[law], structure))
    for action in actions:
        act(rack, *action)
        for _ in range(3):
            before = dict(rack.device)
            rack.scan()
            for name, mv in OUTPUTS:
                assert math.isfinite(rack.get(f"loops.{name}.mv"))
                low, high = limits(rack, name)
                assert min(low, before[mv]) <= rack.writes[-1].get(mv, before[mv]) <= max(high, before[mv])
    rack.scan(TRANSFER_SCANS + 2)
    for name, mv in OUTPUTS:
        if rack.get(f"loops.{name}.actual_mode") == "auto" and rack.get(f"loops.{name}.mv_rate") in ("off", math.inf):
            low, high = limits(rack, name)
            assert low <= rack.device[mv] <= high


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("law", LAWS)
@given(actions=st.lists(transfers(st.floats(0.1, 10)), min_size=10, max_size=30))
def test_no_transfer_bumps(law, structure, actions):
    """Both loops have an error of 5, so a kick would be 0.5 at the least. The period is so short that all that a law
    legitimately does over the whole sequence stays far below that."""
    rack = Rack(body(LAWS[law], structure).replace("track_value", "sp = 15\ntrack_value"), period=0.001)
    for action in actions:
        before = dict(rack.device)
        act(rack, *action)
        rack.scan()
        assert max(abs(rack.device[mv] - before[mv]) for mv in "uv") < 0.2
