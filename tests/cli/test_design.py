import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from crossloop.config.loader import load_project
from crossloop.config.model import read_model, write_model
from crossloop.config.nominal import project_controller, project_model
from crossloop.design import ClosedLoop, Model
from tests.design.plants import NON_MINIMUM_PHASE_TANK, VINANTE_LUYBEN, WOOD_BERRY, plant
from tests.design.projects import DECOUPLER, HEAD, LOOPS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_model("column.toml", WOOD_BERRY)
    (tmp_path / "plant.toml").write_text(HEAD + LOOPS + DECOUPLER, encoding="utf-8")
    return tmp_path


def test_the_json_holds_the_controller_in_the_models_time_unit(cli):
    status, out, _ = cli("design", "column.toml", "--objective", "Setpoint", "--ms", "1,6", "--json")
    result = json.loads(out)
    assert (status, result["warnings"]) == (0, [])
    expected = {"gain": 0.66, "ti": 16.7, "td": 0, "td_filter": 0, "sp_weight": 1}
    loop = result["controller"]["loops"][0]
    assert (loop.pop("pv"), loop.pop("mv")) == ("y1", "u1")
    assert loop == pytest.approx(expected, rel=0.02)
    decoupler = result["controller"]["decoupler"]
    assert (decoupler["structure"], decoupler["mv_delay"]) == ("inverted", {"u1": 0, "u2": 0})
    num = pytest.approx([24.66, 1.477], rel=1e-3)
    assert decoupler["terms"][0] == {"to": "u1", "from": "u2", "num": num, "den": [21, 1], "delay": 2}


def test_the_text_gives_the_analysis_the_settings_and_the_verdict(cli):
    status, out, err = cli("design", "column.toml", "--method", "blt")
    assert status == 0
    assert re.search(r"y1 +\[2\.009\](.|\n)*y1 +u1 +0\.375 +8\.2[89](.|\n)*Stable\. Ms 2\.1", out)
    assert "warning: Ms is 2.1" in err


def test_compare_ranks_every_method_under_one_bound(cli):
    write_model("one.toml", plant([(2, [10, 3], 1)]))
    result = json.loads(cli("design", "one.toml", "--compare", "--objective", "setpoint", "--json").out)
    assert {row["method"] for row in result["comparison"]} == {"optimal", "imc", "simc", "amigo", "blt", "siom"}
    assert result["comparison"][0]["method"] == "optimal"
    assert all(row["performance"]["ms"] <= 1.6 for row in result["comparison"])


def test_compare_says_what_does_not_apply(cli):
    write_model("one.toml", plant([(2, 10, 0)]))
    assert re.search("Left out: method amigo.*needs a dead time", cli("design", "one.toml", "--compare").out)


def test_the_report_stands_alone_and_shows_names_as_text(cli, folder):
    write_model("odd.toml", Model(["<script>$^$", "_y"], WOOD_BERRY.inputs, WOOD_BERRY.terms))
    assert cli("design", "odd.toml", "--structure", "inverted", "--report", "r.html").status == 0
    page = (folder / "r.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 6
    assert all(words in page for words in ("actuator moves", "Interaction", "gain margin", "dead times +20%"))
    assert "<script" not in page
    assert not re.search(r'(src|href)="[^#]', page)


def test_into_converts_to_seconds_says_so_and_can_be_designed_from_again(cli):
    status, _, err = cli(
        "design", "column.toml", "--structure", "inverted", "--objective", "setpoint", "--into", "plant.toml"
    )
    assert (status, "converted from min to seconds" in err) == (0, True)
    project = load_project("plant.toml")
    assert project.loops["top"].values["ti"] == pytest.approx(16.7 * 60, rel=0.02)
    assert project.decouplers["column"].terms[0].delay == 120
    again = json.loads(cli("design", "plant.toml", "--structure", "inverted", "--objective", "setpoint", "--json").out)
    assert again["controller"]["loops"][0]["ti"] == pytest.approx(16.7 * 60, rel=0.02)


def test_into_refuses_a_project_whose_pairing_cannot_work(cli, folder):
    write_model("tank.toml", NON_MINIMUM_PHASE_TANK)
    status, _, err = cli("design", "tank.toml", "--into", "plant.toml")
    assert (status, "ask for y1=u2,y2=u1" in err) == (1, True)
    assert (folder / "plant.toml").read_text(encoding="utf-8") == HEAD + LOOPS + DECOUPLER


def test_into_keeps_a_workable_pairing_and_names_the_better_one(cli):
    write_model("m.toml", plant([(1, 5, 1), (1.2, 5, 2)], [(-1.2, 5, 2), (1, 5, 1)]))
    status, _, err = cli("design", "m.toml", "--into", "plant.toml", "--method", "simc")
    assert (status, "the project's pairing was kept" in err) == (0, True)
    assert load_project("plant.toml").loops["top"].mv == "u1"


@pytest.mark.parametrize(
    "flags",
    [
        ("--structure", "inverted", "--controller", "pid"),
        ("--structure", "simplified-cross"),
        ("--structure", "none", "--controller", "fopid"),
    ],
)
def test_the_real_blocks_do_what_the_design_predicts(cli, folder, flags):
    write_model("m.toml", replace(VINANTE_LUYBEN, time_unit="s"))
    tables = (folder / "m.toml").read_text().partition("\n\n")[2].replace("[model.", "[plant.model.")
    simulated = '\n[plant]\nkind = "linear"\noperating_point = { y1 = 50, y2 = 50, u1 = 50, u2 = 50 }\n'
    (folder / "plant.toml").write_text(HEAD.replace("50ms", "20ms") + LOOPS + simulated + tables, encoding="utf-8")
    (folder / "step.toml").write_text('duration = 41\n[[at]]\ntime = 1\nset = { "loops.bottom.sp" = 51 }\n')
    assert cli("design", "m.toml", "--into", "plant.toml", *flags).status == 0
    assert cli("simulate", "plant.toml", "--scenario", "step.toml", "--csv", "run.csv").status == 0

    with (folder / "run.csv").open() as file:
        run = np.array([[float(row[name]) for name in ("time", "y1", "y2")] for row in csv.DictReader(file)])
    project = load_project("plant.toml")
    closed = ClosedLoop(project_model(project), project_controller(project, ["top", "bottom"]), project.period)
    predicted = closed.responses(duration=40, points=2001)
    for pv in (0, 1):
        real = np.interp(predicted.time + 1, run[:, 0], run[:, 1 + pv]) - 50
        expected = predicted.pv[:, pv, 1] / 100
        # The design allows a period for reading and writing, which take no time in a simulation.
        assert real == pytest.approx(expected, abs=0.005 + np.abs(np.diff(expected)).max())
    assert closed.ms <= 1.601
    assert read_model("m.toml").terms == project_model(project).terms


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("absent.toml",), "cannot be read"),
        (("plant.toml",), "has no [model]"),
        (("column.toml", "--ms", "0.9"), "Ms should be"),
        (("column.toml", "--ms", "nan"), "Ms should be"),
        (("column.toml", "--ms", "high"), "should be a number, not 'high'"),
        (("column.toml", "--structure", "invertd"), "choose from auto"),
        (("column.toml", "--pairing", "y1"), "--pairing gives"),
        (("column.toml", "--pairing", "y1=steam"), "choose from u1, u2"),
        (("column.toml", "--lambda", "2"), "belongs to the method imc"),
        (("column.toml", "--method", "imc", "--lambda", "1,2,3"), "one for each of the 2"),
        (("column.toml", "--report", "column.toml"), "already in use"),
        (("column.toml", "--into", "column.toml"), "is required"),
        (("column.toml", "--into", "plant.toml", "--pairing", "y1=u2,y2=u1"), "never rewired"),
    ],
)
def test_wrong_input_is_explained(cli, arguments, message):
    status, _, err = cli("design", *arguments)
    assert (status, message in err) == (2, True), err


def test_a_model_whose_signals_the_project_lacks_is_refused(cli):
    write_model("m.toml", Model(["Y1", "y3"], WOOD_BERRY.inputs, WOOD_BERRY.terms))
    status, _, err = cli("design", "m.toml", "--into", "plant.toml")
    assert (status, "has no tag 'y3'" in err) == (2, True)


def test_a_singular_plant_is_refused_with_an_alternative_that_works(cli):
    write_model("m.toml", plant([(1, 3, 1), (2, 4, 1)], [(2, 3, 1), (4, 5, 1)]))
    status, out, err = cli("design", "m.toml", "--json")
    assert (status, "singular" in json.loads(out)["error"]) == (1, True)
    assert cli("design", "m.toml", *err.split()[-2:]).status == 0
