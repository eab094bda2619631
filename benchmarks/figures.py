"""Writes a benchmark's figures into the manual, so that nobody types them.

A page holds a region for each name, from a line `<!-- figures: NAME -->` to a line `<!-- end -->`. The method stands
outside it. The README may repeat a region's first paragraph, and that copy is kept up to date too.
"""

import re
import textwrap

from tests.support import ROOT

REGION = re.compile(r"^<!-- figures: (\S+) -->\n(.*?)^<!-- end -->$", re.MULTILINE | re.DOTALL)


def paragraph(text):
    return textwrap.fill(" ".join(text.split()), 120, break_on_hyphens=False)


def table(headings, rows):
    """A heading that starts with `>` aligns its column to the right."""
    rule = ["--:" if heading.startswith(">") else "---" for heading in headings]
    lines = [[heading.removeprefix(">") for heading in headings], rule, *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def headline(text):
    """The first paragraph of a region, in one line."""
    return " ".join(text.strip().split("\n\n")[0].split())


def publish(name, *blocks, write=True, root=ROOT):
    """Print these paragraphs and tables. With `write`, which is for a full run only, put them into their region."""
    text = "\n\n".join(blocks)
    print(f"\n{text}\n", flush=True)
    if not write:
        return
    pages = {page: page.read_text(encoding="utf-8") for page in (root / "docs").glob("*.md")}
    places = [(page, region) for page in pages for region in REGION.finditer(pages[page]) if region[1] == name]
    if len(places) != 1:
        raise SystemExit(f"The manual has {len(places)} regions named {name}, and needs one.")
    [(page, region)] = places
    page.write_text(f"{pages[page][: region.start(2)]}\n{text}\n\n{pages[page][region.end(2) :]}", encoding="utf-8")
    if old := headline(region[2]):
        readme = root / "README.md"
        copy = readme.read_text(encoding="utf-8").replace(f"| {old} |", f"| {headline(text)} |")
        readme.write_text(copy, encoding="utf-8")
