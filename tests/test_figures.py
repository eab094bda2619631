"""The manual's figures are written by the benchmarks, and the README only repeats them."""

import re

import pytest

from benchmarks.figures import REGION, headline, publish
from tests.support import ROOT

REGIONS = [
    (page, name, text)
    for page in sorted((ROOT / "docs").glob("*.md"))
    for name, text in REGION.findall(page.read_text(encoding="utf-8"))
]


def test_each_region_has_figures_and_a_benchmark_that_writes_them():
    names = [name for _, name, _ in REGIONS]
    assert len(names) == len(set(names))
    for name in names:
        assert "publish(" in (ROOT / "benchmarks" / f"{name.partition('.')[0]}.py").read_text(encoding="utf-8"), name
    assert [name for _, name, text in REGIONS if not re.search(r"\d", text)] == []


def test_each_figure_in_the_readme_is_a_copy_from_the_page_that_it_links_to():
    section = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Figures\n")[2].partition("\n## ")[0]
    row = re.compile(r"^\| \[[^\]\d]+\]\(([^#)]+)[^)]*\) \| (.*) \|$", re.MULTILINE)
    copies = {(ROOT / page, text) for page, text in row.findall(section)}
    assert copies
    assert copies <= {(page, headline(text)) for page, _, text in REGIONS}
    assert not re.search(r"\d", row.sub("", section))


@pytest.fixture
def manual(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text("| Speed | It takes 3 s. |\n")
    (tmp_path / "docs/speed.md").write_text(
        "Method\n<!-- figures: speed -->\nIt takes\n3 s.\n\nOld\n<!-- end -->\nEnd\n"
    )
    return lambda: [(tmp_path / name).read_text() for name in ("README.md", "docs/speed.md")]


def test_a_full_run_replaces_its_region_and_the_readmes_copy(manual, tmp_path):
    publish("speed", "It takes\n2 s.", "New", root=tmp_path)
    page = "Method\n<!-- figures: speed -->\n\nIt takes\n2 s.\n\nNew\n\n<!-- end -->\nEnd\n"
    assert manual() == ["| Speed | It takes 2 s. |\n", page]


def test_a_partial_run_or_an_unknown_name_changes_nothing(manual, tmp_path):
    before = manual()
    publish("speed", "It takes 2 s.", write=False, root=tmp_path)
    with pytest.raises(SystemExit, match="0 regions named sped"):
        publish("sped", "It takes 2 s.", root=tmp_path)
    assert manual() == before
