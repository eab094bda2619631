"""Children that cannot outlive their parent, however it ends.

Each child inherits the reading end of a pipe whose writing end only the parent holds. The pipe is set to signal the
child when something happens on it, and the only thing that ever does is the end of the parent. Unlike the kernel's
parent-death signal, this does not depend on which of the parent's threads started the child.

Children have sessions of their own, so that Ctrl-C reaches the parent alone, which then stops them in order.
"""

import fcntl
import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

_GRACE = 10.0
"""Seconds for a child to stop by itself, which includes writing its safe values."""


@contextmanager
def supervised(command: Sequence[str], keep: Sequence[int] = (), **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """A child that gets SIGTERM when the block is left or this process ends. It inherits the descriptors in `keep`."""
    theirs, ours = os.pipe()
    try:
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, pass_fds=(theirs, *keep), start_new_session=True, **options
        )
        try:
            fcntl.fcntl(theirs, fcntl.F_SETOWN, child.pid)
            fcntl.fcntl(theirs, fcntl.F_SETSIG, signal.SIGTERM)
            fcntl.fcntl(theirs, fcntl.F_SETFL, os.O_ASYNC)
            yield child
        finally:
            _stop(child)
    finally:
        os.close(theirs)
        os.close(ours)


def _stop(child: "subprocess.Popen[bytes]") -> None:
    child.terminate()
    child.send_signal(signal.SIGCONT)  # A test may have frozen it.
    try:
        child.wait(_GRACE)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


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
    janitor = subprocess.Popen(command, stdin=watch, stdout=quiet, stderr=quiet, start_new_session=True)
    try:
        yield Scratch(Path(folder), claim)
    finally:
        os.write(claim, b"\n")
        janitor.wait()
        os.close(watch)
        os.close(claim)
