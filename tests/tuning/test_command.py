import json
import sys
import tomllib
from pathlib import Path

import pytest
import tomlkit

from crossloop.errors import InputError
from crossloop.runtime.tunings.history import History
from crossloop.tuning.limits import Signal, parse_limit
from tests.design.plants import plant
from tests.tuning.projects import pis, project_data

LIMITS = "--amplitude", "2", "--band", "5"
SIGNALS = [Signal("flow", "fic", 2, "m3/h"), Signal("pressure", "pic", 160, "kPa")]


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("2", [2, 2]),
        ("0,5", [0.5, 0.5]),
        (" 5 % ", [0.1, 8]),
        ("flow=0.2,pressure=10", [0.2, 10]),
        ("Pressure = 1e1; FIC=0,2", [0.2, 10]),
        ("flow=1,5,pressure=10", [1.5, 10]),
        ("5%,pic=3", [0.1, 3]),
    ],
)
def test_a_limit_is_read_as_people_write_it(text, limits):
    assert parse_limit("--band", text, SIGNALS) == pytest.approx(limits)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "should be a number"),
        ("nan", "should be a number"),
        ("-1", "above zero"),
        ("0", "above zero"),
        ("1e999", "above zero"),
        ("120%", "100% at most"),
        ("1,2", "ambiguous"),
        ("flow=1,000,pressure=3", "ambiguous"),
        ("flow=1", "nothing is given for pressure"),
        ("flow=1,fic=2", "twice"),
        ("flow=1,presure=2", "did you mean 'pressure'"),
    ],
)
def test_a_wrong_limit_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        parse_limit("--band", text, SIGNALS)


def test_a_rehearsal_repairs_the_example_and_keeps_its_data_and_report(cli, tmp_path):
    cli("init", "wood-berry-drifted", tmp_path)
    file = tmp_path / "wood-berry-drifted.toml"
    status, out, err = cli("tune", "redesign", "column", "--simulate", file, *LIMITS, "--into", file, "--json")
    result = json.loads(out)
    assert (status, result["outcome"]) == (0, "proposed")
    assert err.index("will be held") < err.index("square wave and pulse on reflux")
    term = tomllib.loads(file.read_text())["decouplers"]["column"]["terms"][0]
    assert [term["gain"], term["delay"]] == pytest.approx([24.57 / 12.8, 4 - 1], rel=0.01)
    assert "Error indexes" in Path(result["report"]).read_text()
    assert Path(result["data"]).read_text().startswith("time,top,bottom,reflux,steam\n")
    assert History(Path(result["report"]).parents[2]).results() == []  # so that it cannot be applied to the real plant


def test_auto_shows_its_check_and_its_diagnoses_once_and_a_rehearsal_asks_nothing(cli, monkeypatch, tmp_path):
    data = project_data(plant([(2, 3, 1)]), pis((0.1, 3)), noise=0.05, period=0.2)
    data["plant"]["sensors"]["y1"]["resolution"] = 0.25
    (file := tmp_path / "rig.toml").write_text(tomlkit.dumps(data))
    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    status, out, err = cli("tune", "auto", "a", "--simulate", file, "--state", tmp_path, "--seed", 1)
    (report,) = (path.read_text() for path in tmp_path.rglob("report.html"))
    assert status == 0
    for shown in (out + err, report):
        assert shown.count("y1 is read in steps of 0.25") == 1
        assert "model error on fresh data" in shown
        assert "error index" not in shown
    assert "set point" in report.partition("The experiment")[2]


def test_an_abort_exits_with_1_and_is_still_one_document(cli):
    status, out, err = cli(
        "tune", "relay", "top", "--simulate", "wood-berry-drifted", *LIMITS, "--timeout", "5s", "--json"
    )
    assert (status, json.loads(out)["outcome"]) == (1, "aborted")
    assert "time ran out" in err


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("relay", "colum", "--simulate", "wood-berry-drifted"), 2, "did you mean 'column'"),
        (("relay", "column", "--simulate", "wood-berry-drifted", "--ms", "0.5"), 2, "--ms should be from"),
        (("redesign", "column", "--simulate", "wood-berry-drifted", "--case", "4"), 2, "the case cannot be '4'"),
        (("relay", "column", "wood-berry-drifted"), 2, "go with --simulate"),
        (("relay", "column"), 1, "no controller is running"),
        (("relay", "level1", "--simulate", "quadtank-mrac"), 1, "has the law mrac"),
        (("redesign", "level1", "--simulate", "quadtank-pi"), 1, "has no decoupler to evaluate"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_moves(cli, arguments, status, message):
    outcome = cli("tune", *arguments, *LIMITS)
    assert outcome.status == status
    assert message in outcome.err


def test_names_stay_text_in_the_report_and_the_data(cli, tmp_path):
    text = tomlkit.dumps(project_data(plant([(2, 10, 2)]), pis((0.3, 10))))
    name = '"=<b>$x$"'
    text = text.replace('"y1"', name).replace(".y1", f".{name}").replace("\ny1 =", f"\n{name} =")
    (tmp_path / "odd.toml").write_text(text)
    result = json.loads(cli("tune", "relay", "a", "--simulate", tmp_path / "odd.toml", *LIMITS, "--json").out)
    assert "<b>" not in Path(result["report"]).read_text()
    assert Path(result["data"]).read_text().startswith("time,'=<b>")


def test_a_damaged_or_newer_record_does_not_hide_the_others(cli, tmp_path):
    sound = {"format": 1, "id": 3, "time": "2030-01-02T03:04:05", "user": "ann", "way": "web", "procedure": "relay"}
    sound |= {"name": "a", "loops": ["a"], "outcome": "kept", "reason": "fine", "warnings": [], "controller": {}}
    for number, text in enumerate(['{"format": 1, "id"', '{"format": 2}', json.dumps(sound), "[]"], start=1):
        (tmp_path / "tuning" / str(number)).mkdir(parents=True)
        (tmp_path / "tuning" / str(number) / "result.json").write_text(text)
    assert [
        one["id"] for one in json.loads(cli("tune", "history", "--state", tmp_path, "--json").out)["experiments"]
    ] == [3]
    assert "has format 2" in cli("tune", "apply", "2", "--state", tmp_path).err
    assert "was kept, and proposes nothing" in cli("tune", "apply", "3", "--state", tmp_path).err
    assert cli("tune", "rollback", "--state", tmp_path).status == 1
