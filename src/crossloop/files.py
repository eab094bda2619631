"""Files that are written whole or not at all."""

import os
import secrets
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from crossloop.errors import InputError

_DRAFT = ".crossloop-{}.draft"
_ABANDONED_AFTER = 60.0


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the name and the permissions of `path` once it is complete and on disk. Raises OSError."""
    draft = path.with_name(_DRAFT.format(secrets.token_hex(8)))
    kept_mode = stat.S_IMODE(path.stat().st_mode) if path.exists() else None
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, kept_mode or 0o666)) as file:
            if kept_mode is not None:
                draft.chmod(kept_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    _sync(path.parent)


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """As `replacing`, for a path that a user gave, which may be a link or a device. Raises InputError."""
    try:
        with path.open("wb") if path.exists() and not path.is_file() else replacing(path.resolve()) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_file(path: Path, content: str | bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one. Text is written as UTF-8."""
    with writing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def remove_drafts(folder: Path) -> None:
    """Remove the unfinished files that killed processes have left in a folder."""
    for draft in folder.glob(_DRAFT.format("*")):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER:
                draft.unlink()


def _sync(folder: Path) -> None:
    """Put the new name on disk too. Some systems cannot open or sync a folder, and the file is whole even so."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
