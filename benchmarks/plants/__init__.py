"""The cases of `benchmarks.tuning_auto`, one to a folder.

A folder holds `case.toml`, `project.toml` and perhaps `plant.py`, which may import `process.py`. In `case.toml`:

    about             what the plant is, and its source
    published         its title in the manual, if it is a published plant with nothing added but sensor noise
    published_tuning  `initial` or `reference`, if that tuning is a published one
    like              another case, whose files and keys hold unless this one has its own
    example           a built-in example, in place of `project.toml`
    tune              the procedure of the papers that suits it, and the words that follow on the command line
    slowest_lag       of the plant, in seconds
    steps, loads      the set-point steps and the loads that judge a tuning; each lasts `window` seconds
    cause             a pattern for the true cause, which a run that applies nothing has to name
    clean             whether the relay test does well on it, so that the two are compared
    [project]         changes to the project; a `plant` with a `kind` replaces the whole plant
    [reference]       changes that give a good known tuning

Most initial tunings are our own, and so are the mixer and the extruder.
"""

import shutil
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import tomlkit

from crossloop.config.examples import find_example

FOLDER = Path(__file__).parent
NOT_INHERITED = ("published", "published_tuning", "cause", "clean")


@dataclass
class Case:
    name: str
    about: str
    tune: list
    slowest_lag: float
    window: float
    steps: dict
    loads: dict
    project: dict
    plant_file: Path | None = None
    reference: dict = field(default_factory=dict)
    published: str = ""
    published_tuning: str = ""
    cause: str | None = None
    clean: bool = False

    def write(self, file, seed, changes=None):
        """Write its project, with all that the plant needs beside it."""
        project = merged(self.project, changes or {})
        if self.plant_file:
            project = merged(project, {"plant": {"parameters": {"draw": seed}}})
            for source in (self.plant_file, FOLDER / "process.py"):
                shutil.copyfile(source, file.with_name(source.name))
        file.write_text(tomlkit.dumps(project), encoding="utf-8")
        return file


def names():
    return sorted(file.parent.name for file in FOLDER.glob("*/case.toml"))


def load_case(name):
    folder = FOLDER / name
    keys = read(folder / "case.toml")
    if "like" in keys:
        base = vars(load_case(keys.pop("like")))
        base = {key: value for key, value in base.items() if key not in NOT_INHERITED}
    else:
        file = find_example(keys.pop("example")).project if "example" in keys else folder / "project.toml"
        base = {"project": read(file)}
    own = {"name": name, "project": merged(base["project"], keys.get("project", {}))}
    if (folder / "plant.py").exists():
        own["plant_file"] = folder / "plant.py"
    return Case(**base | keys | own)


def read(file):
    return tomllib.loads(file.read_text(encoding="utf-8"))


def merged(table, changes):
    result = dict(table)
    for key, value in changes.items():
        result[key] = merged(table.get(key, {}), value) if isinstance(value, dict) and "kind" not in value else value
    return result
