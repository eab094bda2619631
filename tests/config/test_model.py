import math
from dataclasses import replace

import pytest

from crossloop.config.model import read_model, write_model
from crossloop.design import Model, Transfer
from crossloop.design.model import Uncertainty
from crossloop.errors import InputError
from tests.support import shared


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    return read_model(tmp_path / "m.toml")


@pytest.mark.parametrize(("name", "loops"), [("wood-berry", 2), ("vinante-luyben", 2), ("ogunnaike-ray", 3)])
def test_the_reference_models_load(name, loops):
    model = read_model(shared(f"models/{name}.toml"))
    assert (len(list(model.paths())), model.time_unit) == (loops**2, "min")


def test_a_written_model_reads_back_the_same(tmp_path):
    paths = {
        'Füllstand "A".pv': {"a b": Transfer(0), "feed": Transfer(0.25, [2], [-1], 0.5, integrators=1)},
        "swing": {"a b": Transfer(2, [3 + 4j, 3 - 4j], delay=1)},
    }
    model = Model.from_paths(paths, {"swing": 50, "feed": 1e-3}, "h")
    write_model(tmp_path / "m.toml", model, "two\nlines \x00")
    back = read_model(tmp_path / "m.toml")
    assert (back.outputs, back.inputs, back.spans, back.time_unit) == (model.outputs, model.inputs, model.spans, "h")
    assert back.response([0.1, 1]) == pytest.approx(model.response([0.1, 1]))


DOUBTED = replace(
    Model.from_paths({"level": {"valve": Transfer(0.5, [120], [], 60, 1), "feed": Transfer(0)}}),
    disturbances=["feed"],
    uncertainty={
        ("level", "valve"): Uncertainty(0.25, (30.0,), (), 6.0, ('the gain of "valve" is poorly known',)),
        ("level", "feed"): Uncertainty(math.inf),
    },
)


def test_disturbances_and_uncertainty_read_back_the_same_and_raise_the_format(tmp_path):
    write_model(tmp_path / "m.toml", DOUBTED)
    assert read_model(tmp_path / "m.toml") == DOUBTED
    assert "format = 2" in (tmp_path / "m.toml").read_text()
    write_model(tmp_path / "m.toml", replace(DOUBTED, disturbances=(), uncertainty={}))
    assert "format = 1" in (tmp_path / "m.toml").read_text()


def test_disturbances_and_uncertainty_follow_a_change_of_unit_a_selection_and_new_names():
    known = DOUBTED.in_unit("min").uncertainty["level", "valve"]
    assert [known.gain, *known.lags, known.delay] == pytest.approx([15, 0.5, 0.1])
    feed, valve = (DOUBTED.select(["level"], [name]) for name in ("feed", "valve"))
    assert (feed.disturbances, valve.disturbances, [*valve.uncertainty]) == (("feed",), (), [("level", "valve")])
    renamed = feed.renamed({"level": "LT1", "feed": "FT2"})
    assert (renamed.disturbances, renamed.uncertainty) == (("FT2",), {("LT1", "FT2"): Uncertainty(math.inf)})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_type_it(tmp_path, encoding):
    text = 'Time_Unit = "Minutes"\r\n[Model."Höhe"]\r\nvalve = { Gain = 2, Lags = "30s", delay = "1,5" }\r\n'
    assert read(tmp_path, text, encoding)["Höhe", "valve"] == Transfer(2, [0.5], delay=1.5)


def test_a_missing_path_is_zero(tmp_path):
    assert not read(tmp_path, "[model.a]\nx = { gain = 1 }\n[model.b]\ny = { gain = 1 }")["a", "y"]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("{ gain = 1, lag = 3 }", "did you mean 'lags'"),
        ("{ lags = [3] }", "needs gain"),
        ("{ gain = 1, lags = [-3] }", "cannot be negative"),
        ("{ gain = 1, delay = -1 }", "not be negative"),
        ("{ gain = nan }", "gain"),
        ("{ gain = 1, leads = [2] }", "more zeros"),
        ("{ num = [1] }", "go together"),
        ("{ num = [1], den = [0, 0] }", "denominator is zero"),
        ("{ num = [1], den = [1e100, 1e-100] }", "outside"),
        ("{ num = [1e100], den = [1, 1e-300] }", "finite|outside"),
        ("{ gain = 2, num = [1], den = [1, 1] }", "not both"),
        (f"{{ gain = 1, lags = {[1] * 13} }}", "at most 12"),
        ("3", "a table"),
    ],
)
def test_a_wrong_term_is_named_with_its_line(tmp_path, term, message):
    with pytest.raises(InputError, match=rf"m.toml:2: model.y.u.*({message})"):
        read(tmp_path, f"[model.y]\nu = {term}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "model: is required"),
        ("[model.a]\nfeed = { gain = 1 }\n[model.b]\nFeed = { gain = 1 }", "4: model.b.Feed: is spelt 'feed'"),
        ("".join(f"[model.y{i}]\n" for i in range(501)), "limit of 500"),
        ('time_unit = ""\n[model.y]\nu = { gain = 1 }', "time_unit"),
        ("[model.y]", "has no paths"),
        ("format = 3\n[model.y]\nu = { gain = 1 }", "newer crossloop"),
        ('time_unit = "weeks"\n[model.y]\nu = { gain = 1 }', "time_unit"),
        ("[model.top]\nu = { gain = 1 }\n[spans]\ntpo = 3", "did you mean 'top'"),
        ("[model.top]\nu = { gain = 1 }\n[spans]\ntop = 0", "greater than 0"),
        ('disturbances = ["fed"]\n[model.y]\nfeed = { gain = 1 }', "1: disturbances: .*did you mean 'feed'"),
        ("[model.top]\nu = { gain = 1 }\n[uncertainty.tpo]\nu = { gain = 1 }", "did you mean 'top'"),
        ("[model.y]\nfeed = { gain = 1 }\n[uncertainty.y]\nfed = { gain = 1 }", "4: .*did you mean 'feed'"),
        ("[model.y]\nu = { gain = 1 }\n[uncertainty.y]\nu = { gain = nan }", "4: uncertainty.y.u.gain"),
        ("[model.y]\nu = { gain = 1 }\n[uncertainty.y]\nu = { delay = -1 }", "not be negative"),
        ("[model.y]\nu = { gain = 1, lags = 3 }\n[uncertainty.y]\nu = { lags = [1, 1] }", "the path has 1"),
        ('[model.y]\nu = { gain = 1 }\n[uncertainty.y]\nu = { doubts = ["\\u001b[2J"] }', "control characters"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_file_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
