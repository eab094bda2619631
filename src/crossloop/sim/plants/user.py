"""A plant that the user wrote as a Python class.

The class lists the names of its `inputs` and `outputs`, keeps each as an attribute, and has `step(dt)`. Every other
public attribute that is a number is a parameter. If it has `start()`, that is called once the project's values are set.
"""

import math
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from numbers import Real
from pathlib import Path
from typing import Any

from crossloop.config.plant import PlantSignals, PlantTable
from crossloop.errors import InputError, suggest
from crossloop.sim.plants.base import by_signal


class UserPlant:
    def __init__(self, table: PlantTable, dt: float, folder: Path) -> None:
        self._kind, self._dt = table.kind, dt
        with self._blame():
            self._plant = _find_class(table.kind, folder)()
        self.signals = PlantSignals(self._names("inputs"), self._names("outputs"))
        if not callable(getattr(self._plant, "step", None)):
            raise InputError(f"plant {self._kind}: the class needs a method step(self, dt)")
        for name in table.parameters.keys() - self.parameters():
            raise InputError(f"plant {self._kind}: there is no parameter '{name}'; {suggest(name, self.parameters())}")
        values = table.parameters | by_signal(table, self.signals, table.operating_point | table.initial)
        with self._blame():
            for name, value in values.items():
                setattr(self._plant, name, value)
            if hasattr(self._plant, "start"):
                self._plant.start()
            self.resting_inputs = self._values(self.signals.inputs)
            self.outputs = self._values(self.signals.outputs)
        if not all(map(math.isfinite, self.resting_inputs)):
            raise InputError(f"plant {self._kind}: its inputs should start at finite numbers")

    def advance(self, inputs: Sequence[float]) -> None:
        with self._blame():
            for name, value in zip(self.signals.inputs, inputs, strict=True):
                setattr(self._plant, name, value)
            self._plant.step(self._dt)
            self.outputs = self._values(self.signals.outputs)

    def parameters(self) -> dict[str, float]:
        names = (name for name in dir(self._plant) if not name.startswith("_") and name not in self.signals.names)
        with self._blame():
            return {name: float(value) for name in names if isinstance(value := getattr(self._plant, name), Real)}

    def change(self, parameter: str, value: float) -> None:
        with self._blame():
            setattr(self._plant, parameter, value)

    def _values(self, names: Sequence[str]) -> list[float]:
        return [float(getattr(self._plant, name)) for name in names]

    def _names(self, role: str) -> tuple[str, ...]:
        names = getattr(self._plant, role, None)
        if not (isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)):
            raise InputError(f'plant {self._kind}: the class needs a list of names, as in {role} = ["level"]')
        return tuple(names)

    @contextmanager
    def _blame(self) -> Iterator[None]:
        """Turn a failure of the user's code into a message that points at it."""
        try:
            yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            theirs = [frame for frame in frames if frame.filename != __file__ and Path(frame.filename).is_file()]
            theirs = [frame for frame in theirs if Path(frame.filename).stem not in ("contextlib", "__init__")]
            place = f"{theirs[0].filename}:{theirs[0].lineno}" if theirs else f"plant {self._kind}"
            raise InputError(f"{place}: the plant failed with {type(error).__name__}: {error}") from error


def _find_class(kind: str, folder: Path) -> Any:
    source, _, name = kind.rpartition(":")
    file = folder / source.replace("\\", "/")
    if file.suffix.lower() != ".py":
        file = folder / f"{source}.py"
        module = _load_file(file) if file.is_file() else import_module(source)
    elif file.is_file():
        module = _load_file(file)
    else:
        raise InputError(f"plant {kind}: there is no file {file}")
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"plant {kind}: there is no class '{name}'; {suggest(name, classes)}")
    return getattr(module, name)


def _load_file(file: Path) -> Any:
    """Under a name of its own, so that a file called `signal.py` hides nothing. It may import its neighbours."""
    spec = spec_from_file_location(f"crossloop_plant_{file.stem}", file)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = module_from_spec(spec)
    if (folder := str(file.parent.resolve())) not in sys.path:
        sys.path.append(folder)
    spec.loader.exec_module(module)
    return module
