"""Applied tunings that lie over the project file: decouplers and the model. Loops' parameters are plain settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from crossloop.config.loader import from_data
from crossloop.config.project import Project
from crossloop.errors import InputError
from crossloop.runtime.replies import Value

Table = Mapping[str, Any]
"""A table of a project file, as it is parsed."""


class Tuning(TypedDict):
    """What applying a tuning changes. The tuning that it replaces has the same keys, and undoes it."""

    settings: dict[str, Value]
    """By path."""
    decouplers: dict[str, Table | None]
    """By name. None removes the decoupler."""
    model: dict[str, Table]
    """The rows of `[model]`, by pv. An empty one removes the row."""


class Replacement(TypedDict):
    table: Table | None
    """The one in service."""
    file: Table | None
    """The one that the project file had."""


@dataclass(frozen=True)
class Overlay:
    decouplers: Mapping[str, Replacement] = field(default_factory=dict)
    model: Replacement | None = None

    def adding(self, base: Project, tuning: Tuning) -> "Overlay":
        """Where a tuning comes back to what the file has, nothing lies over the file any more."""
        decouplers = dict(self.decouplers)
        for name, table in tuning["decouplers"].items():
            decouplers[name] = Replacement(table=table, file=_decoupler(base, name))
        in_file, model = base.data.get("model"), self.model
        if tuning["model"]:
            rows = {**((model["table"] if model else in_file) or {}), **tuning["model"]}
            model = Replacement(table={pv: row for pv, row in rows.items() if row} or None, file=in_file)
        return Overlay(
            {name: one for name, one in decouplers.items() if one["table"] != one["file"]},
            model if model and model["table"] != model["file"] else None,
        )

    def fitted_to(self, base: Project) -> tuple["Overlay", list[str]]:
        """What still applies, and a warning for what does not. Where the file has been edited since, the file wins."""
        decouplers = {name: one for name, one in self.decouplers.items() if one["file"] == _decoupler(base, name)}
        model = self.model if self.model and self.model["file"] == base.data.get("model") else None
        warnings = [
            f"decouplers.{name} has been edited, so the project file's table replaces its applied tuning"
            for name in self.decouplers.keys() - decouplers
        ]
        for overlay in (Overlay(decouplers, model), Overlay(decouplers)):
            try:
                overlay.on(base)
            except InputError as error:
                warnings.append(f"an applied tuning no longer fits the project, and is dropped: {error}")
            else:
                return overlay, warnings
        return Overlay(), warnings

    def on(self, base: Project) -> Project:
        """The project as it is to run. Raises InputError if the tunings do not fit it."""
        if not self.decouplers and not self.model:
            return base
        tables = {**base.data.get("decouplers", {}), **{name: one["table"] for name, one in self.decouplers.items()}}
        data = {**base.data, "decouplers": {name: table for name, table in tables.items() if table is not None}}
        if self.model:
            data["model"] = self.model["table"] or {}
        tuned = from_data(data, base.path, "the tuning")
        return replace(base, data=data, decouplers=tuned.decouplers, model=tuned.model)


def _decoupler(base: Project, name: str) -> Table | None:
    table: Table | None = base.data.get("decouplers", {}).get(name)
    return table
