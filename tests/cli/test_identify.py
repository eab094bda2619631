import json

import numpy as np
import pytest

from crossloop.config.model import read_model
from crossloop.design import Transfer
from tests.design.identification.plants import WOOD_BERRY, outputs_of, parameter_errors, respond, steps, wander
from tests.support import shared

COLUMNS = ("--inputs", "reflux,steam", "--outputs", "top,bottom")


@pytest.fixture
def trend(tmp_path):
    """Wood-Berry, in minutes as it is published."""
    time = np.arange(600) * 0.5
    inputs = {"reflux": steps(time, (10, 1)), "steam": steps(time, (150, 0.5))}
    columns = np.column_stack([time, *inputs.values(), *outputs_of(WOOD_BERRY, time, inputs).values()])
    header = "Time (min),reflux,steam,top,bottom"
    np.savetxt(path := tmp_path / "trend.csv", columns, delimiter=",", header=header, comments="")
    return path


def test_a_trend_becomes_a_model_file_a_plot_and_a_table(cli, trend, tmp_path):
    files = ("-o", tmp_path / "model.toml", "--plot", tmp_path / "fit.svg", "--spans", "top=100")
    status, out, _ = cli("identify", trend, *COLUMNS, *files)
    assert status == 0
    model = read_model(tmp_path / "model.toml")
    assert parameter_errors(model.in_unit("min"), WOOD_BERRY).max() < 1e-3
    assert model.spans == pytest.approx({"top": 100, "bottom": 9.7, "reflux": 1, "steam": 0.5}, rel=1e-3)
    assert "12.800 ± 0.000" in out
    assert ">bottom<" in (tmp_path / "fit.svg").read_text()
    assert (tmp_path / "fit.svg").read_text().count(">residual<") == 2


@pytest.mark.parametrize("flags", [("--inputs", "reflux", "--disturbance", "3"), ("--disturbance", "steam")])
def test_the_model_file_marks_a_measured_disturbance_and_carries_the_uncertainty(cli, trend, tmp_path, flags):
    assert "steam (disturbance)" in cli("identify", trend, *COLUMNS, *flags, "-o", tmp_path / "model.toml").out
    model = read_model(tmp_path / "model.toml")
    assert model.disturbances == ("steam",)
    assert parameter_errors(model.in_unit("min"), WOOD_BERRY).max() < 1e-3
    assert 0 < model.uncertainty["top", "steam"].gain < 1e-3


def write(path, **columns):
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return path


def test_a_multisine_is_declined_with_the_flag_that_vouches_for_it(cli, tmp_path):
    time, random = np.arange(600.0), np.random.default_rng(0)
    pump = sum(np.sin(2 * np.pi * cycles * time / 600) for cycles in (2, 3, 7, 11, 19))
    level = respond(Transfer(2, [20]), time, pump) + 0.7 * wander(random, 600, 10)
    command = (
        "identify",
        write(tmp_path / "t.csv", time=time, pump=pump, level=level),
        "--inputs",
        "2",
        "--outputs",
        "3",
    )
    status, _, err = cli(*command)
    assert (status, "normal operation" in err, "--tested" in err) == (1, True, True)
    document = json.loads(cli(*command, "--tested", "--json").out)
    assert document["model"]["level"]["pump"]["gain"] == pytest.approx(2, rel=0.2)


def closed_loop(path, set_point):
    """A PI loop around a gain of 2, a lag of 30 s and a dead time of 5 s, with a load as large as the steps."""
    random = np.random.default_rng(0)
    pv = 0.5 * wander(random, len(set_point), 100) + random.normal(0, 0.01, len(set_point))
    mv, state, integral = np.zeros(len(pv)), 0.0, 0.0
    pv -= pv[0]
    for k in range(len(pv)):
        pv[k] += state
        integral += (set_point[k] - pv[k]) / 30
        mv[k] = set_point[k] - pv[k] + integral
        state += (2 * mv[k - 5] * (k >= 5) - state) * -np.expm1(-1 / 30)
    data = write(path, time=np.arange(len(pv)), mv=mv, pv=pv, sp=set_point)
    return "identify", data, "--inputs", "mv", "--outputs", "pv", "--setpoint", "sp"


def test_set_point_columns_give_a_fit_that_feedback_does_not_bias(cli, tmp_path):
    command = closed_loop(tmp_path / "t.csv", np.arange(6000) // 100 % 2)
    assert cli(*command, "-o", tmp_path / "m.toml", "--plot", tmp_path / "fit.png").status == 0
    model = read_model(tmp_path / "m.toml")
    path = model["pv", "mv"]
    assert [path.gain, *path.lags, path.delay] == pytest.approx([2, 30, 5], rel=0.15)
    assert abs(path.gain - 2) < 3 * model.uncertainty["pv", "mv"].gain < 0.6


def test_a_set_point_that_never_moves_is_no_test(cli, tmp_path):
    status, _, err = cli(*closed_loop(tmp_path / "t.csv", np.zeros(600)))
    assert status == 1
    assert "no set point moves" in err


def test_the_command_fits_more_than_two_lags_unless_told_otherwise(cli, tmp_path):
    time = np.arange(300.0)
    valve = steps(time, (20, 1))
    data = write(tmp_path / "t.csv", time=time, valve=valve, temp=respond(Transfer(2, [12] * 4), time, valve))
    command = "identify", data, "--inputs", "valve", "--outputs", "temp"
    assert "3 × 11." in cli(*command).out
    assert len(json.loads(cli(*command, "--order", "2", "--json").out)["model"]["temp"]["valve"]["lags"]) == 2


def test_json_is_in_seconds(cli, trend):
    document = json.loads(cli("identify", trend, "--inputs", "2,3", "--outputs", "4", "--time", "1", "--json").out)
    path = document["model"]["top"]["steam"]
    assert [path["gain"], *path["lags"], path["delay"]] == pytest.approx([-18.9, 21 * 60, 3 * 60], rel=1e-3)
    assert document["warnings"] == []
    assert document["uncertainty"]["top"]["steam"]["gain"] < 1e-3


def test_a_part_of_the_record_can_be_chosen(cli, trend):
    document = json.loads(cli("identify", trend, *COLUMNS, "--start", "5min", "--end", "140min", "--json").out)
    assert document["model"]["top"]["reflux"]["gain"] == pytest.approx(12.8, rel=1e-3)
    assert "steam never moves" in document["warnings"][0]


def test_a_refusal_writes_no_model(cli, trend, tmp_path):
    status, out, _ = cli("identify", trend, *COLUMNS, "--end", "9min", "-o", tmp_path / "model.toml", "--json")
    assert status == 1
    assert "--initial-inputs" in json.loads(out)["error"]
    assert not (tmp_path / "model.toml").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--inputs", "reflx"), "did you mean 'reflux'"),
        (("--inputs", "9"), "numbered from 1 to 5"),
        (("--inputs", "top"), "named twice"),
        (("--inputs", "4"), "asked for twice"),
        (("--inputs", ","), "should name 1 to 8"),
        (("--disturbance", "top"), "named twice"),
        (("--disturbance", "a,b,c,d,e,f,g"), "the limit is 8"),
        (("--setpoint", "top"), "named twice"),
        (("--setpoint", "sp", "--method", "integral"), "goes with neither"),
        (("--initial-inputs", "0"), "a value for each input"),
        (("--initial-inputs", "0,nan"), "'nan' is not a number"),
        (("--spans", "tpo=1"), "did you mean 'top'"),
        (("--spans", "top=0"), "above zero"),
        (("--plot", "fit.bmp"), "should end in .png"),
        (("--start", "9h"), "within the record"),
        (("--encoding", "klingon"), "not a known encoding"),
    ],
)
def test_a_wrong_flag_is_explained(cli, trend, flags, message):
    status, _, err = cli("identify", trend, *COLUMNS, *flags)
    assert status == 2
    assert message in err


def test_the_recording_is_never_overwritten(cli, trend):
    before = trend.read_bytes()
    assert cli("identify", trend, *COLUMNS, "-o", trend).status == 2
    assert trend.read_bytes() == before


def measured(cli, name, inputs, outputs, *flags):
    status, out, _ = cli(
        "identify", shared(f"data/measured/{name}"), "--inputs", inputs, "--outputs", outputs, "--json", *flags
    )
    return status, json.loads(out)


def test_an_air_flow_that_is_still_settling_agrees_with_its_authors(cli):
    path = measured(cli, "airflow_step.csv", "2", "3")[1]["model"]["3"]["2"]
    assert [path["gain"], *path["lags"], path["delay"]] == pytest.approx([0.9204, 1.051, 0.137], rel=0.02)


def test_a_heater_that_was_stepped_before_the_first_row(cli):
    status, document = measured(cli, "tclab_step_dowling.csv", "Q1", "T1")
    assert status == 1
    assert "--initial-inputs" in document["error"]
    path = measured(cli, "tclab_step_dowling.csv", "Q1", "T1", "--initial-inputs", "0")[1]["model"]["T1"]["Q1"]
    assert [path["gain"], *path["lags"]] == pytest.approx([0.78, 152], rel=0.02)
    assert path["delay"] == pytest.approx(14, abs=2)


@pytest.mark.parametrize("name", ["tclab_2x2_steps.txt", "tclab_2x2_iso_time.csv"])
def test_two_heaters_that_never_settle_give_plausible_direct_paths_and_doubts_on_the_others(cli, name):
    _, document = measured(cli, name, "2,3", "4,5")
    for own, (output, row) in enumerate(document["model"].items()):
        direct, cross = list(row)[own], list(row)[1 - own]
        assert 0.2 < row[direct]["gain"] < 1
        assert abs(row[cross]["gain"]) < row[direct]["gain"]
        assert "integrating" not in row[cross]
        assert any(warning.startswith(f"{output} from {cross}:") for warning in document["warnings"])
        assert document["fit"][output]["rms"] < 0.5


def test_cascaded_tanks_beat_the_published_linear_model_on_their_validation_half(cli):
    """As for that model, the signals are taken about the means of the estimation half."""
    document = measured(cli, "cascaded_tanks.csv", "uEst", "yEst", "--period", "4", "--tested")[1]
    data = np.genfromtxt(shared("data/measured/cascaded_tanks.csv"), delimiter=",", skip_header=1, usecols=range(4))
    pump, other_pump, level, other_level = data.T
    path = Transfer(**document["model"]["yEst"]["uEst"])
    error = other_level - level.mean() - respond(path, 4.0 * np.arange(len(pump)), other_pump - pump.mean())
    assert np.sqrt(np.mean(error**2)) < 0.75
    assert not any("upset" in note for note in document["fit"]["yEst"]["notes"])


def test_a_week_of_normal_operation_is_read_and_declined(cli):
    status, document = measured(cli, "historian_flow_FIC211.csv", "FV_211", "FT_211")
    assert status == 1
    assert "normal operation, without a test" in document["error"]
