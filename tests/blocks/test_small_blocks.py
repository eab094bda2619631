import numpy as np
import pytest
from pytest import approx
from scipy import signal

from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from tests.rack import Rack, loop

TIME = np.arange(200) * 0.1
CHANGE = np.sin(0.8 * TIME) ** 2
OUT = "blocks.x.out"


def block(kind, keys='input = "a"', name="x"):
    return f'[blocks.{name}]\nkind = "{kind}"\n' + keys.replace("; ", "\n") + "\n"


def quality(rack, path=OUT):
    program = rack.controller.program
    return program.signals[path].grade(program.image)


@pytest.mark.parametrize(
    ("kind", "keys", "num", "den", "delay"),
    [
        ("filter", 'lag = "1.5s"', [1], [1.5, 1], 0),
        ("lead-lag", "gain = 2; lead = -1; lag = 0.4", [-2, 2], [0.4, 1], 0),
        ("dead-time", "delay = 0.73", [1, 1], [1, 1], 0.73),
        ("transfer-function", "num = [3, 2]; den = [1, 0.4, 4]; delay = 0.3", [3, 2], [1, 0.4, 4], 0.3),
    ],
)
def test_a_linear_block_starts_at_rest_and_agrees_with_scipy(kind, keys, num, den, delay):
    response = signal.lsim((num, den), np.interp(TIME - delay, TIME, CHANGE, left=0), TIME)[1]
    rack = Rack(block(kind, f'input = "a"; {keys}'))
    assert rack.feed(OUT, a=10 + CHANGE) == approx(10 * num[-1] / den[-1] + response, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "keys", "inputs", "outputs"),
    [
        ("scale", 'input = "a"; gain = 1.8; bias = 32', [100, -40], [212, -40]),
        ("square-root", 'input = "a"; gain = 10; cutoff = 4', [25, 1, -3], [50, 5, 0]),
        ("characteriser", 'input = "a"; x = [0, 10, 30]; y = [5, 25, 15]', [-1, 5, 20, 99], [5, 15, 20, 15]),
        ("sum", 'inputs = ["a", "b", 4]; weights = [1, -2, 0.5]; bias = 1', [7], [7 - 40 + 2 + 1]),
        ("ratio", 'input = "a"; ratio = 0.25; bias = 1', [8], [3]),
        ("divide", 'numerator = "b"; denominator = "a"; least = 1', [4, 0.5], [5, 5]),
        ("min", 'inputs = ["a", "b", "c"]', [5, 25], [5, 20]),
        ("max", 'inputs = ["a", "b", "c"]', [5, 35], [30, 35]),
        ("median", 'inputs = ["a", "b", "c"]', [5, 25, 35, 20], [20, 25, 30, 20]),
        ("rate-limit", 'input = "a"; rise = 10; fall = 30', [20, 20, 0, 8], [11, 12, 9, 8]),
        ("compare", 'input = "a"; threshold = "b"; hysteresis = 2', [19, 21, 19, 17], [False, True, True, False]),
        ("compare", 'input = "a"; threshold = 5; when = "below"', [6, 4], [False, True]),
        ("and", 'inputs = ["a", "b"]', [1, 0], [True, False]),
        ("or", 'inputs = ["a", false]', [1, 0], [True, False]),
        ("xor", 'inputs = ["a", "b"]', [1, 0], [False, True]),
        ("not", 'input = "a"', [1, 0], [False, True]),
        ("latch", 'set = "a"', [0, 0], [True, True]),
    ],
)
def test_a_block_does_its_formula(kind, keys, inputs, outputs):
    assert Rack(block(kind, keys)).feed(OUT, a=inputs).tolist() == approx(outputs)


def test_blocks_run_in_the_order_of_their_wires_not_of_the_file():
    chain = [
        block("scale", f'input = "{source}"; gain = 2', name)
        for name, source in [("x", "blocks.y.out"), ("y", "blocks.z.out"), ("z", "a")]
    ]
    assert Rack("".join(chain)).scan(a=3).get(OUT) == 24


def test_quality_flows_through_and_a_bad_input_holds_the_output():
    rack = Rack(block("filter", 'input = "a"; lag = 100'))
    rack.quality["a"] = UNCERTAIN
    assert quality(rack.scan()) == "uncertain"
    rack.quality["a"] = BAD
    assert (rack.scan(a=77).get(OUT), quality(rack)) == (10, "bad")
    rack.quality["a"] = GOOD
    assert (rack.scan().get(OUT), quality(rack)) == (77, "good")


def test_a_selector_leaves_a_bad_input_out():
    rack = Rack(block("median", 'inputs = ["a", "b", "c"]'))
    rack.quality["a"] = BAD
    assert (rack.scan().get(OUT), quality(rack)) == (25, "uncertain")
    rack.quality |= {"b": BAD, "c": BAD}
    assert (rack.scan().get(OUT), quality(rack)) == (25, "bad")


def test_a_change_of_parameters_is_faded_in():
    rack = Rack(block("scale", 'input = "a"; balance = 0.4')).set("blocks.x", gain=3)
    assert rack.feed(OUT, a=[10] * 6) == approx([10, 15, 20, 25, 30, 30])


def test_an_output_that_a_block_drives_glides_from_where_it_stood():
    rack = Rack(block("scale"), tags={"u": f'source = "{OUT}"'})
    assert [rack.device["u"], rack.scan(25).device["u"], rack.scan(30).device["u"]] == approx([40, 25, 10])


def test_such_an_output_is_held_after_someone_else_has_moved_it():
    rack = Rack(block("scale"), tags={"u": f'source = "{OUT}"'}).cut().scan().reconnect(u=0.0).scan(100)
    assert rack.device["u"] == 0
    assert rack.set("outputs.u", enabled=True).scan(26).device["u"] == approx(5)


@pytest.mark.parametrize(
    ("kind", "keys", "mv"),
    [
        ("scale", "gain = -0.5; bias = 70", 60),
        ("square-root", "gain = 10", 16),
        ("characteriser", "x = [0, 50, 100]; y = [0, 20, 100]", 62.5),
        ("lead-lag", "gain = 2; lag = 3", 20),
        ("dead-time", "delay = 2", 40),
        ("ratio", 'ratio = "b"', 2),
    ],
)
def test_a_loop_starts_through_a_block_without_moving_the_actuator(kind, keys, mv):
    body = loop(mv=None) + block(kind, f'input = "loops.one.mv"; {keys}')
    rack = Rack(body, tags={"u": f'source = "{OUT}"'}).scan(100)
    assert rack.get("loops.one.mv") == approx(mv)
    assert [write["u"] for write in rack.writes] == approx([40] * 101)


def test_split_range_starts_where_its_two_valves_stand_and_strokes_one_after_the_other():
    body = loop("pid = { gain = 1 }", mv=None) + block(
        "split-range", 'input = "loops.one.mv"; first_start = 100; first_end = 0'
    )
    rack = Rack(body, tags={"u": 'source = "blocks.x.first"', "v": 'source = "blocks.x.second"'}, u=40.0, v=0.0).scan(3)
    assert (rack.get("loops.one.mv"), rack.get("u"), rack.get("v")) == (30, 40, 0)
    assert (rack.scan(a=-25).get("u"), rack.get("v")) == approx((0, 30))


def test_in_an_override_the_waiting_loop_stays_gain_times_error_away_and_takes_over_at_its_set_point():
    loops = loop(mv=None) + loop("pid = { gain = 3, ti = 1 }", "guard", "b", None, more="sp = 24")
    body = loops + block("min", 'inputs = ["loops.one.mv", "loops.guard.mv"]')
    rack = Rack(body, tags={"u": f'source = "{OUT}"'}).scan(2000)
    assert (rack.get("u"), rack.get("loops.guard.mv"), rack.get("loops.guard.limit")) == (40, approx(52), "high")
    assert rack.scan(b=23).get("blocks.x.selected") == 1
    assert rack.scan(b=25).get("blocks.x.selected") == 2
