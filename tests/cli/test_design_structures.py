"""`crossloop design` with doubts, cascades, feedforward and averaging."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from crossloop.config.examples import find_example
from crossloop.config.loader import load_project

COLUMN = """
[model.a]
u = { gain = 7, lags = [400], delay = 1.5 }
v = { gain = 1.5, lags = [160], delay = 9 }
[model.b]
u = { gain = -2.5, lags = [450], delay = 600 }
v = { gain = 7.5, lags = [300], delay = 2.5 }
"""
DOUBT = "the gain is only known to its order of magnitude at best"
CASCADE = """
period = "200ms"
[devices.plc]
protocol = "modbus"
host = "127.0.0.1"
[tags]
temperature = { device = "plc", address = "ir:0", type = "float32", range = [0, 150] }
flow = { device = "plc", address = "ir:2", type = "float32", range = [0, 2000] }
feed = { device = "plc", address = "ir:4", type = "float32", range = [0, 50] }
valve = { device = "plc", address = "hr:0", type = "float32", range = [0, 100] }
[loops.temperature]
pv = "temperature"
mv = "loops.flow.sp"
mode = "auto"
pid = { gain = 10, ti = "30s" }
[loops.flow]
pv = "flow"
mv = "valve"
mode = "cascade"
pid = { gain = 0.025, ti = "1.5s" }
"""
# The flow loop's PI cancels the lag of INNER, so it closes as a lag of 1.5/(0.025·20) = 3 s.
INNER = "model.flow.valve = { gain = 20, lags = [1.5] }\n"
FROM_SP = 'model.temperature."loops.flow.sp" = { gain = 0.05, lags = [20, 3], delay = 5 }\n'
FROM_PV = "model.temperature.flow = { gain = 0.05, lags = [20], delay = 5 }\n"
FROM_MV = "model.temperature.valve = { gain = 1, lags = [20, 1.5], delay = 5 }\n"
FEED = "model.temperature.feed = { gain = -2, lags = [15], delay = 6 }\n"


@pytest.fixture
def design(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(CASCADE)

    def run(model, *flags):
        Path("m.toml").write_text(model)
        return cli("design", "m.toml", *flags)

    return run


def settings(loop):
    values = load_project("plant.toml").loops[loop].values
    return values["gain"], values["ti"]


@pytest.mark.parametrize(
    "model",
    [f"# b from u: {DOUBT}\n{COLUMN}", f'{COLUMN}[uncertainty.b]\nu = {{ gain = 3, doubts = ["{DOUBT}"] }}'],
    ids=["in a comment", "as data"],
)
def test_doubts_are_repeated_and_an_unknown_path_is_not_decoupled(design, model):
    flags = "--structure", "inverted", "--method", "simc"
    status, out, err = design(model, *flags)
    assert (status, DOUBT in err, "Stable" in out, "in doubt" in out) == (0, True, False, True)
    result = json.loads(design(model, *flags, "--json").out)
    assert [(term["to"], term["from"]) for term in result["controller"]["decoupler"]["terms"]] == [("u", "v")]
    assert DOUBT in result["doubts"][0]
    status, _, err = design(model, "--pairing", "a=v,b=u")
    assert (status, "not known whether u raises or lowers b" in err) == (1, True)


def test_the_report_has_the_doubts_the_feedforward_and_the_loop_plots(design):
    model = f"# temperature from valve: the dead time is poorly known\n{FROM_MV}{FEED}"
    assert design(model, "--disturbance", "feed", "--report", "r.html").status == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("poorly known", "with feedforward", "Bode plot", "Nyquist plot"))
    assert "Stable" not in page


def test_the_size_of_the_test_step_does_not_detune_an_outer_loop(design):
    design(FROM_SP, "--into", "plant.toml")
    without = settings("temperature")
    design(FROM_SP + 'spans = { temperature = 5, "loops.flow.sp" = 100 }', "--into", "plant.toml")
    assert settings("temperature") == without
    Path("plant.toml").write_text(CASCADE.replace(", range = [0, 2000]", ""))
    assert "has no range" in design(FROM_SP + 'spans."loops.flow.sp" = 100', "--into", "plant.toml").err


@pytest.mark.parametrize(
    "model",
    [INNER + FROM_PV, INNER + FROM_MV, FROM_PV + 'model.flow."loops.flow.sp" = { gain = 1, lags = [3] }', FROM_PV],
)
def test_every_record_of_a_cascade_gives_the_same_outer_loop(design, model):
    flags = "--into", "plant.toml", "--pairing", "temperature=loops.flow.sp"
    design(FROM_SP, *flags)
    expected = settings("temperature")
    status, out, err = design(model, *flags)
    assert (status, settings("flow")) == (0, (0.025, 1.5))
    assert settings("temperature") == pytest.approx(expected, rel=0.05)
    assert ("a lag of 3 s" in err, "Stable" not in out) == (model == FROM_PV,) * 2


def test_the_outer_loop_is_designed_for_the_new_inner_loop(design):
    results = [json.loads(design(INNER + outer, "--into", "plant.toml", "--json").out) for outer in (FROM_SP, FROM_PV)]
    from_sp, from_pv = (result["controller"]["loops"][0] for result in results)
    assert (from_sp["gain"], from_sp["ti"]) == pytest.approx((from_pv["gain"], from_pv["ti"]), rel=0.02)
    inner = results[1]["inner"][0]["controller"]["loops"][0]
    assert settings("flow") == (inner["gain"], inner["ti"]) != (0.025, 1.5)


def test_a_doubt_about_the_inner_loop_reaches_the_outer_loop(design):
    doubt = 'uncertainty.flow.valve = { gain = 1, doubts = ["the dead time is poorly known"] }'
    status, out, err = design(INNER + FROM_MV + doubt, "--into", "plant.toml", "--method", "simc")
    assert (status, "Stable" in out, "leads through the inner loop of flow" in err) == (0, False, True)


def test_an_inner_loop_that_cannot_be_closed_is_refused(design):
    status, _, err = design(FROM_MV, "--into", "plant.toml")
    assert (status, "needs the path from valve to flow" in err, Path("plant.toml").read_text()) == (1, True, CASCADE)


def test_a_loops_feedforward_is_a_disturbance_and_gets_its_settings(design):
    status, _, err = design(FROM_SP + FEED, "--disturbance", "feed", "--into", "plant.toml")
    assert (status, 'give it `feedforward = "feed"`' in err, "ff_" in Path("plant.toml").read_text()) == (
        0,
        True,
        False,
    )
    Path("plant.toml").write_text(CASCADE.replace('mode = "auto"', 'feedforward = "feed"'))
    status, _, err = design('time_unit = "min"\n' + FROM_SP.replace("20, 3", "20") + FEED, "--into", "plant.toml")
    assert (status, "warning" in err) == (0, False)
    values = load_project("plant.toml").loops["temperature"].values
    assert [values[f"ff_{key}"] for key in ("gain", "lead", "lag", "delay")] == pytest.approx(
        [40, 1200, 900, 60], rel=0.05
    )


def test_on_the_reboiler_the_feedforward_cuts_the_iae_of_a_feed_step_fivefold(design, cli):
    Path("plant.toml").write_text(find_example("reboiler").project.read_text(encoding="utf-8"), encoding="utf-8")
    assert cli("design", "plant.toml", "--into", "plant.toml").status == 0
    designed, iae = Path("plant.toml").read_text(encoding="utf-8"), []
    Path("step.toml").write_text("duration = 60\n[[at]]\ntime = 2\nset = { feed = 25 }\n")
    for project in (
        designed,
        re.sub("ff_gain = .*", "ff_gain = 0", designed),
        re.sub("ff_(lead|lag|delay).*", "", designed),
    ):
        Path("plant.toml").write_text(project, encoding="utf-8")
        assert cli("simulate", "plant.toml", "--scenario", "step.toml", "--csv", "run.csv").status == 0
        with Path("run.csv").open(encoding="utf-8") as file:
            iae.append(np.abs([float(row["temperature"]) - 120 for row in csv.DictReader(file)]).sum())
    assert 5 * iae[0] < min(iae[1:])


def test_averaging_needs_both_of_its_numbers(design):
    tank = "model.level.outlet = { gain = -0.004, integrating = true }"
    status, out, _ = design(tank, "--max-deviation", "20", "--load-step", "10")
    assert (status, "moves level by 20 at most" in out) == (0, True)
    for flags in (("--max-deviation", "20"), ("--max-deviation", "nan", "--load-step", "1")):
        status, _, err = design(tank, *flags)
        assert (status, "needs both" in err) == (2, True)
