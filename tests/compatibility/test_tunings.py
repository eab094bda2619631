"""The tunings that a release applied or proposed are in service, and can be written, applied and rolled back."""

import json
import tomllib

from pytest import approx

from tests.compatibility.sites import STATE, Site
from tests.support import wait_until


def assert_in_service(site, controller):
    for loop in controller["loops"]:  # Each is named after its pv.
        for key in ("gain", "ti", "td", "sp_weight"):
            assert site.get(f"loops.{loop['pv']}.{key}") == approx(loop[key])
    await_terms(site, controller["decoupler"]["terms"])


def await_terms(site, terms):
    """The station hears of a change a moment later."""
    wait_until(lambda: site.browser().request("/api/terms?of=column").json()["terms"] == terms)


def assert_written(project, experiment):
    controller = experiment["controller"]
    for loop in controller["loops"]:
        assert project["loops"][loop["pv"]]["pid"]["gain"] == approx(loop["gain"], rel=1e-3)
    gains = [term["num"][-1] / term["den"][-1] for term in controller["decoupler"]["terms"]]
    assert [term["gain"] for term in project["decouplers"]["column"]["terms"]] == approx(gains, rel=1e-3)
    for pv, row in experiment["model"].items():
        assert {mv: project["model"][pv][mv]["gain"] for mv in row} == approx({mv: row[mv]["gain"] for mv in row})


def test_the_life_of_the_tunings_goes_on(release, tmp_path):
    first, second, proposal = json.loads((release / "expected.json").read_text())["experiments"]
    with Site(release / "site", tmp_path).running() as site:
        original = tomllib.loads(text := site.project.read_text(encoding="utf-8"))
        assert_in_service(site, second["controller"])

        (copy := tmp_path / "copy.toml").write_text(text, encoding="utf-8")
        written = site.call("tune", "write", "--into", copy, *STATE)
        assert written.status == 0, written.err
        assert_written(tomllib.loads(copy.read_text(encoding="utf-8")), second)
        assert site.call("check", copy).status == 0

        # In manual there is no trial, which takes time and which a busy machine could upset.
        site.ask("set", "loops.top.mode", "manual", "loops.bottom.mode", "manual")
        applied = site.ask("tune", "apply")
        assert (applied["id"], applied["outcome"]) == (proposal["id"], "applied")
        assert applied["replaced"]["model"] == second["model"]
        assert_in_service(site, proposal["controller"])

        for undone, restored in ((proposal, second), (second, first)):
            assert site.ask("tune", "rollback")["id"] == undone["id"]
            assert_in_service(site, restored["controller"])
        assert site.ask("tune", "rollback")["id"] == first["id"]
        await_terms(site, original["decouplers"]["column"]["terms"])
