"""The experiments of a state folder: `tuning/N/` holds `result.json`, `data.csv` and `report.html`.

A result is first stored as the experiment begins, as one whose process died, and replaced when it ends. Meanwhile its
folder is locked, which hides it. The lock ends with the process, however that ends.
"""

import fcntl
import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from crossloop.config.strict_json import finite
from crossloop.errors import InputError
from crossloop.files import write_file

log = logging.getLogger("crossloop.tuning")

FORMAT = 1
FILES = {"report": "report.html", "data": "data.csv"}
Result = dict[str, Any]

_RESULT = "result.json"
_NEEDED = {"id", "time", "user", "way", "procedure", "name", "loops", "outcome", "reason", "warnings", "controller"}


class History:
    def __init__(self, state: Path, section: str = "tuning") -> None:
        self.folder = state.absolute() / section

    def results(self) -> list[Result]:
        """Oldest first, and without their predicted responses. One that cannot be read is logged and left out."""
        found = []
        for number in self._numbers():
            try:
                result = self._read(number)
            except InputError as error:
                log.warning("%s", error)
                continue
            if result:
                found.append({key: value for key, value in result.items() if key != "responses"})
        return found

    def result(self, number: int) -> Result:
        if number not in self._numbers() or not (result := self._read(number)):
            raise InputError(f"there is no experiment {number} in {self.folder}; `crossloop tune history` lists them")
        return result

    @contextmanager
    def entry(self) -> Iterator[int]:
        """The number of a new experiment. If no result is saved for it, it leaves no trace."""
        try:
            self.folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            number = self._reserve()
            descriptor = os.open(self.folder / str(number), os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{self.folder}: cannot keep the experiment's record: {error.strerror}") from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield number
        finally:
            os.close(descriptor)
            with suppress(OSError):
                (self.folder / str(number)).rmdir()

    def path(self, number: int, kind: str) -> Path:
        return self.folder / str(number) / FILES[kind]

    def save(self, result: Result) -> Result:
        """Gives it as it will be read back. Raises InputError."""
        stored = {key: value for key, value in finite(result).items() if key not in FILES} | {"format": FORMAT}
        write_file(self.folder / str(result["id"]) / _RESULT, json.dumps(stored))
        return self._with_files(stored)

    def _numbers(self) -> list[int]:
        return sorted(int(path.name) for path in self.folder.glob("[1-9]*") if path.name.isdecimal())

    def _reserve(self) -> int:
        while True:
            number = max(self._numbers(), default=0) + 1
            with suppress(FileExistsError):
                (self.folder / str(number)).mkdir(parents=True)
                return number

    def _read(self, number: int) -> Result | None:
        path = self.folder / str(number) / _RESULT
        try:
            result = json.loads(path.read_bytes())
            version = result["format"]
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{path}: cannot be read") from None
        if version != FORMAT:
            raise InputError(f"{path}: has format {version}, and this release reads format {FORMAT}")
        if _NEEDED - result.keys():
            raise InputError(f"{path}: is damaged")
        return None if result.pop("unfinished", False) and _locked(path.parent) else self._with_files(result)

    def _with_files(self, result: Result) -> Result:
        paths = {kind: self.path(result["id"], kind) for kind in FILES}
        return result | {kind: str(path) if path.exists() else None for kind, path in paths.items()}


def _locked(folder: Path) -> bool:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False
