import sys

import pytest
from pytest import approx

from crossloop.errors import InputError
from crossloop.runtime.program.status import block_warnings
from tests.rack import Rack, loop, project

MODULE = """
from crossloop.blocks import Block, output, parameter, state, wire

class Total(Block):
    flow: float = wire("The flow.")
    per: float = parameter("The flow's unit of time.", unit="s", default=1, above=0)
    out: float = output("The total.")
    total: float = state()

    def step(self, dt):
        self.total += self.flow * dt / self.per
        self.out = 1 / 0 if self.flow == -1 else {-2: float("nan"), -3: "text"}.get(self.flow, self.total)

class Peak(Block):
    data: float = wire("The signal.")
    size: float = parameter("The factor.", default=1)
    max: float = output("The highest product so far.", default=0)

    def step(self, dt):
        self.max = max(self.max, self.size * self.data)

class Rise(Block):
    level: float = wire("The signal.")
    out: float = output("How far it has risen since the first scan.", default=0)
    first: float = state()

    def step(self, dt):
        if not self.primed:
            self.first = self.level
        self.out = self.level - self.first

class Blind(Block):
    out: float = output("The result.")
    step = Total.step

class Clashing(Total):
    held: float = state()

class Shapeless:
    pass
"""
TOTAL = '[blocks.x]\nkind = "total"\nflow = "a"\nper = "2s"\n'


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    """A package of a user's, installed as pip would."""
    (tmp_path / "mill.py").write_text(MODULE)
    info = tmp_path / "mill-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: mill\nVersion: 1\n")
    kinds = "total = mill:Total\nshapeless = mill:Shapeless\nabsent = mill:Absent\n"
    kinds += "peak = mill:Peak\nrise = mill:Rise\nblind = mill:Blind\nclashing = mill:Clashing\n"
    (info / "entry_points.txt").write_text(f"[crossloop.blocks]\n{kinds}")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("mill", None)


def test_a_kind_from_an_entry_point_runs_and_is_validated_by_its_declaration():
    assert Rack(TOTAL).scan(9).get("blocks.x.out") == approx(10 * 1.0 / 2)
    with pytest.raises(InputError, match=r"blocks\.x\.per: should be above 0"):
        project(TOTAL.replace('"2s"', "0"))


@pytest.mark.parametrize(("flow", "cause"), [(-1, "ZeroDivisionError"), (-2, "not a number"), (-3, "ValueError")])
def test_when_it_fails_its_outputs_go_bad_and_the_scan_goes_on(flow, cause):
    rack = Rack(TOTAL + loop(pv="blocks.x.out") + loop("pid = { gain = 1 }", "two", "b", "v")).scan(a=flow, b=15)
    program = rack.controller.program
    assert (rack.get("blocks.x.out"), rack.get("loops.one.reason"), rack.get("v")) == (0.5, "bad pv", 55)
    assert cause in block_warnings(program, program.image)[0]
    assert rack.scan(a=10).get("blocks.x.out") == 1


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("shapeless", "subclass of"),
        ("absent", "cannot be loaded"),
        ("totl", "did you mean 'total'"),
        ("blind", "1 to 8 inputs"),
        ("clashing", "declares 'held'"),
    ],
)
def test_a_kind_that_cannot_be_used_is_explained(kind, message):
    with pytest.raises(InputError, match=message):
        project(TOTAL.replace('"total"', f'"{kind}"'))


def test_its_fields_may_have_names_that_a_numpy_record_has():
    rack = Rack('[blocks.x]\nkind = "peak"\ndata = "a"\nsize = 3\n')
    assert list(rack.feed("blocks.x.max", a=[5, 12, 7])) == [30, 36, 36]


def test_a_kind_that_was_written_for_release_411cedd_tells_its_first_scan_by_primed():
    rack = Rack('[blocks.x]\nkind = "rise"\nlevel = "a"\n', a=10)
    assert list(rack.feed("blocks.x.out", a=[10, 12, 17])) == [0, 2, 7]
