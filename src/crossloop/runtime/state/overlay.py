"""Applied tunings that lie over the project file: decouplers and the model. Loops' parameters are plain settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from crossloop.config.loader import with_tuning
from crossloop.config.project import Project
from crossloop.errors import InputError


@dataclass(frozen=True)
class Overlay:
    """Each entry has the `table` in service, and the one in the `file` that it replaced."""

    decouplers: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    model: Mapping[str, Any] | None = None

    def adding(self, base: Project, decouplers: Mapping[str, Any], model: Mapping[str, Any] | None) -> "Overlay":
        entries = {name: {"table": table, "file": _decoupler(base, name)} for name, table in decouplers.items()}
        new_model = self.model if model is None else {"table": model, "file": base.data.get("model")}
        return Overlay({**self.decouplers, **entries}, new_model)

    def fitted_to(self, base: Project) -> tuple["Overlay", list[str]]:
        """What still applies, and a warning for what does not. Where the file has been edited since, the file wins."""
        decouplers = {name: one for name, one in self.decouplers.items() if one["file"] == _decoupler(base, name)}
        model = self.model if self.model and self.model["file"] == base.data.get("model") else None
        warnings = [
            f"decouplers.{name} has been edited, so its applied tuning is dropped"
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
        tables = {name: one["table"] for name, one in self.decouplers.items()}
        return with_tuning(base, tables, self.model["table"] if self.model else None)


def _decoupler(base: Project, name: str) -> Any:
    return base.data.get("decouplers", {}).get(name)
