"""A running controller as it moves: trends on a terminal, and plain lines elsewhere."""

from collections.abc import Iterator, Sequence

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from crossloop.cli.status_view import FIELDS, link_lines, quantities, scan_line
from crossloop.cli.trend import trend
from crossloop.config.project import Project
from crossloop.runtime.control.client import Client
from crossloop.runtime.replies import LoopStatus, Status
from crossloop.signal_path import LOOPS

_STYLES = {"sp": "bright_black", "pv": "cyan", "mv": "magenta"}
# A trend spans at least this share of the tag's range, so that a steady value does not show its last digit's noise.
_MIN_SHARE = 0.01
_MAX_LOOPS = 3


class LiveView:
    def __init__(self, project: Project, client: Client, heading: Sequence[str], window: float) -> None:
        self._project, self._client, self._heading, self._window = project, client, heading, window
        self._loops = list(project.loops)[:_MAX_LOOPS]
        self._paths = [LOOPS / name / field for name in self._loops for field in FIELDS]
        self._sequence, self._times, self._values = 0, np.empty(0), np.empty((0, len(self._paths)))

    def line(self, time: float) -> str:
        loops = self._client.status()["loops"]
        return f"{time:6.0f} s   " + "   ".join(f"{name}: {_loop_text(loops[name]).plain}" for name in self._loops)

    def screen(self, time: float, width: int, height: int) -> RenderableType:
        self._fetch()
        status = self._client.status()
        top = [*map(Text, self._heading), *link_lines(status), scan_line(status)]
        top[0].stylize("bold")
        rows = max((height - len(top) - 2) // len(self._loops) - 2, 4)
        charts = [part for index in range(len(self._loops)) for part in self._chart(index, status, width, rows)]
        for line in top:
            line.truncate(width, overflow="ellipsis")
        return Group(
            *top, *charts, Text(f"{time:.0f} s; the trends span {self._window:g} s. Ctrl-C ends the demo.", "dim")
        )

    def _fetch(self) -> None:
        samples = self._client.samples(self._sequence, self._paths)
        self._sequence = samples.last
        times = np.concatenate([self._times, samples.times])
        values = np.concatenate([self._values, samples.rows[:, : len(self._paths)]])
        recent = times >= times[-1] - self._window
        self._times, self._values = times[recent], values[recent]

    def _chart(self, index: int, status: Status, width: int, rows: int) -> Iterator[RenderableType]:
        name = self._loops[index]
        loop, positions = self._project.loops[name], 1 + (self._times - self._times[-1]) / self._window
        sp, pv, mv = ((self._values[:, 3 * index + k], _STYLES[field]) for k, field in enumerate(FIELDS))
        mv_rows = max(rows // 3, 2)
        yield Text.assemble("\n", (f"{name}  ", "bold"), _loop_text(status["loops"][name]))
        yield trend(positions, [sp, pv], width, rows - mv_rows, self._min_span(loop.pv))
        yield trend(positions, [mv], width, mv_rows, self._min_span(loop.mv))

    def _min_span(self, path: str | None) -> float:
        return _MIN_SHARE * (self._project.signal_info(path or "").span or 100)


def _loop_text(loop: LoopStatus) -> Text:
    values = [(f"{field} {text}  ", _STYLES[field]) for field, text in quantities(loop).items()]
    return Text.assemble(*values, loop["actual_mode"])
