"""Numbers and plots for the results page."""

import io

from PIL import Image

from crossloop.reports.design_text import number
from crossloop.reports.figures import image
from tests.support import ROOT

DOCS = ROOT / "docs"


def numbers(*values, digits=3):
    return ", ".join(number(value, digits) for value in values)


def plot(name, description, figure):
    """Saves the figure, with few colours so that the file is small."""
    (DOCS / "results").mkdir(exist_ok=True)
    picture = Image.open(io.BytesIO(image(figure))).convert("RGB")
    picture.quantize(48, Image.Quantize.FASTOCTREE).save(DOCS / "results" / f"{name}.png", optimize=True)
    return f"![{description}](results/{name}.png)"
