"""`crossloop run` and `crossloop plant`, each in a process of its own."""

import subprocess
from contextlib import contextmanager, suppress

from crossloop.errors import Refused
from crossloop.runtime.control.client import Client
from tests.support import CROSSLOOP, background, wait_until


@contextmanager
def controller(project, state, *options, **popen):
    """The process, once it answers. Its log goes to the file `log` beside the state folder."""
    log = state.parent / "log"
    with (
        log.open("a") as output,
        background(*CROSSLOOP, "run", project, "--state", state, *options, stderr=output, **popen) as process,
    ):

        def answers():
            assert process.poll() is None, log.read_text()
            with suppress(Refused), Client(state):
                return True

        wait_until(answers, 120)
        yield process


@contextmanager
def plant(project):
    with background(*CROSSLOOP, "plant", project, stdout=subprocess.PIPE) as process:
        assert " on " in process.stdout.readline()
        yield process


def value(state, path):
    with Client(state) as client:
        return client.get(path)[path]["value"]
