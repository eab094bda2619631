"""One self-contained HTML page for every report: no script, no link, and all text escaped."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from crossloop.reports.figures import inline_svg


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Notice:
    """A line that stands out."""

    text: str
    tone: Literal["good", "warning", "bad"] = "warning"


@dataclass(frozen=True)
class Grid:
    """A table. A heading that starts with `>` aligns its column to the right."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Code:
    """Text to be copied as it is."""

    text: str


class Drawing:
    """A figure that is drawn once, for a page that is written several times."""

    def __init__(self, figure: Figure) -> None:
        self.svg = Markup(inline_svg(figure))


Part = str | Heading | Notice | Grid | Code | Figure | Drawing
"""A string is a paragraph."""


def render_page(title: str, parts: Sequence[Part]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("crossloop.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    drawn = (Drawing(part) if isinstance(part, Figure) else part for part in parts)
    shown = [(type(part).__name__, part) for part in drawn]
    return environment.get_template("page.html").render(title=title, parts=shown)
