"""Applied tunings that lie over the project file: decouplers and the model. Loops' parameters are plain settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NotRequired, TypedDict

from crossloop.config.loader import from_data
from crossloop.config.project import Project
from crossloop.errors import InputError
from crossloop.runtime.replies import Value
from crossloop.runtime.state.edits import OnDisk

_SOURCE = "the tuning"
_DROPPED = "an applied tuning no longer fits the project, and is dropped"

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
    """The one that the project file on disk had when that was decided."""
    stands: NotRequired[bool]
    """The file could not be loaded then, so the decision stands whatever the file has next."""


class Fit(NamedTuple):
    overlay: "Overlay"
    warnings: list[str]
    clashing: list[str]
    """The loops whose decoupler had to be dropped. Their settings were tuned for it, so they go to manual."""


@dataclass(frozen=True)
class Overlay:
    decouplers: Mapping[str, Replacement] = field(default_factory=dict)
    model: Replacement | None = None

    def adding(self, base: Project, tuning: Tuning, disk: OnDisk | None = None) -> "Overlay":
        """With `disk`, the tuning is a decision that overrules the edits in that file.

        Where a tuning comes back to what the file has, nothing lies over the file any more.
        """
        edited, faulty = (disk.project, disk.project is None) if disk else (None, False)
        decouplers = dict(self.decouplers)
        for name, table in tuning["decouplers"].items():
            earlier = None if disk else decouplers.get(name)
            new = Replacement(table=table, file=_decoupler(edited or base, name), stands=faulty)
            decouplers[name] = earlier | {"table": table} if earlier else new
        model = self.model
        if tuning["model"]:
            model = model or Replacement(table=_model(base), file=_model(base))
            noted = {pv: (_model(edited) or {}).get(pv) for pv in tuning["model"]} if edited else {}
            model = Replacement(
                table=_with_rows(model["table"], tuning["model"]),
                file=_with_rows(model["file"], noted),
                stands=faulty or model.get("stands", False),
            )
        return Overlay(
            {name: one for name, one in decouplers.items() if _matters(one, _decoupler(base, name))},
            model if model and _matters(model, _model(base)) else None,
        )

    def fitted_to(self, base: Project) -> Fit:
        """What still applies to a newly loaded file. Where that has been edited since the decision, the file wins."""
        warnings, decouplers = [], {}
        for name, one in self.decouplers.items():
            if one["table"] == (in_file := _decoupler(base, name)):
                continue
            if one["file"] == in_file or one.get("stands"):
                decouplers[name] = Replacement(table=one["table"], file=in_file)
            else:
                warnings.append(
                    f"decouplers.{name} has been edited, so the project file's table replaces its applied tuning"
                )
        overlay = Overlay(decouplers, self._model_over(base))
        return overlay._less_misfits(base, warnings) if overlay._misfit(base) else Fit(overlay, warnings, [])

    def _model_over(self, base: Project) -> Replacement | None:
        if not self.model:
            return None
        in_file, noted = _model(base) or {}, self.model["file"] or {}
        edited = {pv: in_file.get(pv) for pv in (*in_file, *noted) if in_file.get(pv) != noted.get(pv)}
        if self.model.get("stands"):
            edited = {pv: row for pv, row in edited.items() if pv not in (self.model["table"] or {})}
        table = _with_rows(self.model["table"], edited)
        return None if table == _model(base) else Replacement(table=table, file=_model(base))

    def _less_misfits(self, base: Project, warnings: list[str]) -> Fit:
        """Removals go first, since they make room for the rest."""
        kept, clashing = Overlay(), []
        for name, one in sorted(self.decouplers.items(), key=lambda item: item[1]["table"] is not None):
            larger = Overlay({**kept.decouplers, name: one})
            if cause := larger._misfit(base):
                warnings.append(f"{_DROPPED}: {cause}")
                table = {key.lower(): value for key, value in (one["table"] or one["file"] or {}).items()}
                clashing += [loop for loop in table.get("loops", ()) if loop in base.loops]
            else:
                kept = larger
        if cause := Overlay(kept.decouplers, self.model)._misfit(base):
            return Fit(kept, [*warnings, f"{_DROPPED}: {cause}"], clashing)
        return Fit(Overlay(kept.decouplers, self.model), warnings, clashing)

    def _misfit(self, base: Project) -> str | None:
        """The first cause why it cannot lie over this project."""
        try:
            self.on(base)
        except InputError as error:
            return str(error).partition("\n")[0].removeprefix(f"{_SOURCE}: ")
        return None

    def on(self, base: Project) -> Project:
        """The project as it is to run. Raises InputError if the tunings do not fit it."""
        if not self.decouplers and not self.model:
            return base
        tables = {**base.data.get("decouplers", {}), **{name: one["table"] for name, one in self.decouplers.items()}}
        data = {**base.data, "decouplers": {name: table for name, table in tables.items() if table is not None}}
        if self.model:
            data["model"] = self.model["table"] or {}
        tuned = from_data(data, base.path, _SOURCE)
        return replace(base, data=data, decouplers=tuned.decouplers, model=tuned.model)


def _decoupler(base: Project, name: str) -> Table | None:
    table: Table | None = base.data.get("decouplers", {}).get(name)
    return table


def _model(project: Project) -> Table | None:
    return project.data.get("model") or None


def _with_rows(model: Table | None, rows: Mapping[str, Table | None]) -> Table | None:
    return {pv: row for pv, row in {**(model or {}), **rows}.items() if row} or None


def _matters(replacement: Replacement, loaded: Table | None) -> bool:
    """Whether it differs from the file that is running, or may differ from the one on disk."""
    return replacement.get("stands", False) or not replacement["table"] == replacement["file"] == loaded
