"""All that a release offered is still on offer."""

import json

import pytest

from tests.compatibility import inventory
from tests.compatibility.sites import Site


@pytest.fixture(scope="module")
def site(release, tmp_path_factory):
    with Site(release / "site", tmp_path_factory.mktemp("site")).running() as site:
        yield site


@pytest.mark.parametrize("part", inventory.PARTS)
def test_nothing_is_lost(release, site, part):
    if not (listed := release / "offers" / f"{part}.json").exists():
        pytest.skip("this part is younger than the release's record")
    breaches = list(inventory.breaches(json.loads(listed.read_text()), inventory.take(part, site)))
    assert not breaches, "\n".join(breaches)


@pytest.mark.parametrize(
    ("now", "breaches"),
    [
        ({"get": ["--json", "--new", "needs PATH"], "new": ["needs PATH"]}, []),
        ({"get": ["--json"]}, []),
        ({}, ["get is gone"]),
        ({"get": ["needs PATH"]}, ["get has lost: --json"]),
        ({"get": ["--json", "needs PATH", "needs --new"]}, ["get now needs --new"]),
    ],
)
def test_a_release_may_offer_more_and_need_less(now, breaches):
    assert list(inventory.breaches({"get": ["--json", "needs PATH"]}, now)) == breaches
