"""The retained state on disk: one JSON document with a version and a checksum, kept in two copies.

Each copy is replaced in one step, one after the other, so at any moment at least one is whole and holds every change
that has been acknowledged.
"""

import hashlib
import json
import logging
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from crossloop.files import replacing

log = logging.getLogger("crossloop.runtime")

FORMAT = 2
COPIES = ("state.json", "state.fallback.json")
_LOST = "state.lost"
_LARGEST = 256 << 20


def save(folder: Path, content: dict[str, Any]) -> None:
    """Raises OSError."""
    text = json.dumps({"format": FORMAT, "sha256": _checksum(content), "content": content}).encode()
    for name in COPIES:
        with replacing(folder / name) as file:
            file.write(text)
    (folder / _LOST).unlink(missing_ok=True)


class Unusable(Exception):
    """There was retained state, and it has been set aside. The message says why."""


def load(folder: Path, time: float) -> tuple[int, dict[str, Any]]:
    """The format and the content of the first copy that is whole, or no content if there never was any.

    A damaged copy is set aside. Raises Unusable if that leaves none.
    """
    damaged: dict[str, str] = {}
    for name in COPIES:
        try:
            found = _read(folder / name)
        except FileNotFoundError:
            continue
        except (OSError, ValueError) as error:
            damaged[name] = str(error)
        else:
            for other, reason in damaged.items():
                _rename(folder, (other,), reason, time)
            return found
    for reason in damaged.values():
        set_aside(folder, reason, time)
        raise Unusable(reason)
    if os.path.lexists(folder / _LOST):
        raise Unusable("an earlier start could not use it")
    return FORMAT, {}


def set_aside(folder: Path, reason: str, time: float) -> None:
    """Set all the state aside. Until new state is saved, a mark tells the next start from a first one."""
    with suppress(OSError):
        (folder / _LOST).touch()  # It is empty, so that a full disk has room for it.
    _rename(folder, COPIES, reason, time)


def _rename(folder: Path, names: tuple[str, ...], reason: str, time: float) -> None:
    """Keep these copies under a name of their own, where they are neither used nor overwritten."""
    stamp = datetime.fromtimestamp(time, UTC).strftime("%Y%m%dT%H%M%S")
    for name in names:
        with suppress(OSError):
            (folder / name).rename(folder / f"{name}.{stamp}.set-aside")
    log.warning("the retained state in %s is set aside, as %s.%s.set-aside: %s", folder, names[0], stamp, reason)


def _read(path: Path) -> tuple[int, dict[str, Any]]:
    with path.open("rb") as file:
        text = file.read(_LARGEST)
    try:
        document = json.loads(text)
        version, checksum, content = document["format"], document["sha256"], dict(document["content"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise ValueError("it is damaged") from None
    if version not in range(1, FORMAT + 1):
        raise ValueError(f"it has format {version}, and this release reads formats up to {FORMAT}")
    if checksum != _checksum(content):
        raise ValueError("it is damaged: its checksum does not match")
    return version, content


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
