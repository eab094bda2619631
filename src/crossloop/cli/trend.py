"""A trend for the terminal, drawn in Braille characters, each of which is two dots wide and four high."""

from collections.abc import Sequence

import numpy as np
from rich.text import Text

from crossloop.blocks.core.declaration import Array

_BLANK = 0x2800
_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_SCALE_WIDTH = 9


def trend(positions: Array, curves: Sequence[tuple[Array, str]], width: int, height: int, min_span: float) -> Text:
    """`positions` run from 0 at the left to 1 at the right. Each curve has a style, and later ones lie on top."""
    columns = max(width - _SCALE_WIDTH, 1)
    known = np.concatenate([values[np.isfinite(values)] for values, _ in curves])
    middle, span = ((known.max() + known.min()) / 2, max(np.ptp(known), min_span)) if len(known) else (0, min_span)
    low, high = middle - span / 2, middle + span / 2
    cells, owners = np.zeros((height, columns), dtype=int), np.zeros((height, columns), dtype=int)
    for index, (values, _) in enumerate(curves):
        drawn = _cells(positions, (high - values) / span, columns, height)
        cells, owners = np.where(drawn, drawn, cells), np.where(drawn, index, owners)
    text = Text(no_wrap=True)
    for row in range(height):
        label = f"{high:.4g}" if row == 0 else f"{low:.4g}" if row == height - 1 else ""
        text.append(("\n" if row else "") + f"{label:>{_SCALE_WIDTH - 2}} │", "dim")
        for dots, owner in zip(cells[row].tolist(), owners[row].tolist(), strict=True):
            text.append(chr(_BLANK + dots) if dots else " ", curves[owner][1])
    return text


def _cells(positions: Array, depths: Array, columns: int, rows: int) -> np.ndarray:
    """Each column of dots is filled from the curve's height there to its height in the one before."""
    known = np.isfinite(depths)
    if not known.any():
        return np.zeros((rows, columns), dtype=int)
    at = np.interp(np.linspace(0, 1, 2 * columns), positions[known], depths[known], left=np.nan)
    here = np.round(at * (4 * rows - 1))
    before = np.r_[here[0], here[:-1]]
    levels = np.arange(4 * rows)[:, None]
    dots = (levels >= np.fmin(here, before)) & (levels <= np.fmax(here, before))
    return np.asarray((dots.reshape(rows, 4, columns, 2) * _DOTS[:, None, :]).sum(axis=(1, 3)))
