import codecs
from dataclasses import replace

import pytest

from crossloop.config.edit import write_controller
from crossloop.config.loader import load_project
from crossloop.config.nominal import project_controller, project_model
from crossloop.design import Controller, Decoupler, Loop, Transfer
from crossloop.errors import InputError
from tests.design.plants import WOOD_BERRY
from tests.design.projects import DECOUPLER, HEAD, LOOPS

MODEL = replace(WOOD_BERRY, time_unit="s")
PIDS = [Loop("y1", "u1", 0.6, 16.7, sp_weight=0.75), Loop("y2", "u2", -0.12, 14.4, 1, 0.25)]
TERMS = {("u1", "u2"): Transfer(1.5, [21], [16], 2), ("u2", "u1"): Transfer(0.25, [8, 2], [4])}
CONTROLLER = Controller(PIDS, Decoupler("inverted", TERMS, {"u2": 0.5}))

HEADED = """
[Loops.top]
PV = "y1"
mv = "u1"
[Loops.top.PID]  # the law
Gain = 0.1  # tuned on Monday
td = 1  # too noisy?
gap = 0.5

[decouplers.column]
loops = ["bottom", "top"]
[[decouplers.column.terms]]  # a guess
to = "u1"
from = "u2"
gain = 1
[decouplers.column.mv_delay]
u1 = 1

[Loops.bottom]
pv = "y2"
mv = "u2"
pid.gain = -0.02  # dotted
pid.ti = 20

[model.y1.u1]
gain = 3  # old
"""
INLINE = """
[loops]
top = { pv = "y1", mv = "u1", pid = { gain = 1 } }  # upper
bottom = { pv = "y2", mv = "u2", fopid = { gain = -1, integral_order = 0.9 } }
[decouplers]
column = { loops = ["top", "bottom"], enabled = false, terms = [] }"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.toml"


def written(path, names=("top", "bottom")):
    return project_controller(load_project(path), names)


@pytest.mark.parametrize(
    "body", [LOOPS, LOOPS + DECOUPLER, HEADED, INLINE], ids=["plain", "decoupled", "headed", "inline"]
)
def test_the_controller_and_the_model_read_back_and_every_comment_stays(path, body):
    path.write_text(HEAD + body, encoding="utf-8")
    write_controller(path, CONTROLLER, MODEL)
    assert written(path) == CONTROLLER
    assert set(project_model(load_project(path)).paths()) == set(MODEL.paths())
    text = path.read_text(encoding="utf-8")
    assert text.startswith(HEAD)
    assert all(line[line.index("#") :] in text for line in body.splitlines() if "#" in line)
    write_controller(path, CONTROLLER, MODEL)
    assert path.read_text(encoding="utf-8") == text


def test_only_the_tuned_lines_change(path):
    path.write_text(HEAD + LOOPS, encoding="utf-8")
    write_controller(path, Controller(PIDS[:1]))
    tuned = "{ gain = 0.6, ti = 16.7, sp_weight = 0.75 }"
    assert path.read_text(encoding="utf-8") == HEAD + LOOPS.replace('{ gain = 0.1, ti = "10s", td = 1 }', tuned)


def test_settings_that_are_not_tuned_stay(path):
    path.write_text(HEAD + HEADED, encoding="utf-8")
    write_controller(path, CONTROLLER)
    assert load_project(path).loops["top"].values["gap"] == 0.5


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(b"", "cp1252"), (codecs.BOM_UTF8, "utf-8"), (codecs.BOM_LE, "utf-16-le"), (codecs.BOM_BE, "utf-16-be")],
)
def test_the_encoding_and_the_line_ends_stay(path, mark, encoding):
    path.write_bytes(mark + (HEAD + LOOPS).replace("\n", "\r\n").encode(encoding))
    write_controller(path, CONTROLLER, MODEL)
    assert path.read_bytes().startswith(mark + HEAD.replace("\n", "\r\n").encode(encoding))
    assert "\n" not in path.read_bytes().decode(encoding).replace("\r\n", "")
    assert written(path) == CONTROLLER


def test_a_pid_becomes_a_fractional_one(path):
    path.write_text(HEAD + LOOPS, encoding="utf-8")
    fractional = Controller([PIDS[0], replace(PIDS[1], integral_order=1.05, derivative_order=1.2)])
    write_controller(path, fractional)
    assert written(path) == fractional


def test_a_design_without_decoupler_takes_the_old_terms_out(path):
    path.write_text(HEAD + LOOPS + DECOUPLER, encoding="utf-8")
    write_controller(path, Controller(PIDS))
    assert load_project(path).decouplers["column"].terms == ()


def test_missing_loops_are_made_in_manual(path):
    path.write_text(HEAD, encoding="utf-8")
    assert write_controller(path, CONTROLLER) == [
        f"the loop '{name}' is new, and starts in manual" for name in ("y1", "y2")
    ]
    assert written(path, ["y1", "y2"]) == CONTROLLER
    assert path.read_text(encoding="utf-8").count('mode = "manual"') == 2


@pytest.mark.parametrize(
    ("body", "controller", "message"),
    [
        (LOOPS, Controller([replace(PIDS[0], mv="u2"), replace(PIDS[1], mv="u1")]), "never rewired"),
        (LOOPS + DECOUPLER, Controller(PIDS[:1]), "also holds 'bottom'"),
        (LOOPS.replace("td = 1", 'schedule = { by = "y1", at = [0, 1], gain = [1, 2] }'), CONTROLLER, "gain schedule"),
        (
            LOOPS,
            Controller(PIDS, Decoupler("inverted", dict.fromkeys(TERMS, Transfer(2)))),
            "left as it is(.|\n)*unstable",
        ),
    ],
)
def test_what_cannot_be_written_safely_leaves_the_file_alone(path, body, controller, message):
    path.write_text(HEAD + body, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        write_controller(path, controller, MODEL)
    assert path.read_text(encoding="utf-8") == HEAD + body
