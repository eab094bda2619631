"""Helpers for every test: the command line, free ports, outside peers and outside data."""

import errno
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest

ROOT = Path(__file__).parent.parent
PEERS = Path(os.environ.get("CROSSLOOP_PEERS", ROOT / ".peers"))
CROSSLOOP = (sys.executable, "-m", "crossloop")


def need(present, what):
    """Skip for want of an outside peer. CI installs them all, so there it fails instead."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed; `make peers` installs it")


def shared(relative):
    """A file of other people's data, which is kept beside the checkout and not in it."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"the outside file {relative} is not at hand")
    return path


def full_disk():
    """Within this block, nothing that this process writes can be put on disk."""
    return mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout=30):
    """The first true result of `condition`. The timeout is generous because it only bounds a failure.

    What may take minutes is the work of other processes. They are asked less often, which leaves them the processor.
    """
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1 if timeout > 60 else 0.01)
    return result


@contextmanager
def background(*command, **options):
    """A process that is ended when the block is left."""
    with subprocess.Popen([str(word) for word in command], text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
