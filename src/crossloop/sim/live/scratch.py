"""A temporary folder that does not outlast the processes that use it."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class Scratch(NamedTuple):
    path: Path
    claim: int
    """A descriptor. The folder stays for as long as a process holds it."""


@contextmanager
def scratch_folder() -> Iterator[Scratch]:
    """A private folder that is removed even if this process is killed, by a shell that waits for the claim to lapse."""
    folder = tempfile.mkdtemp(prefix="crossloop-")
    watch, claim = os.pipe()
    command = ["/bin/sh", "-c", 'read -r line; rm -rf -- "$0"', folder]
    quiet = subprocess.DEVNULL
    remover = subprocess.Popen(command, stdin=watch, stdout=quiet, stderr=quiet, start_new_session=True)
    try:
        yield Scratch(Path(folder), claim)
    finally:
        os.write(claim, b"\n")
        remover.wait()
        os.close(watch)
        os.close(claim)
