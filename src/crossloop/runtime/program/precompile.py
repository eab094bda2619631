"""Compiling a project's blocks in a child process, because the compiler never gives back its 90 MB."""

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from crossloop.blocks.core.bank import runner
from crossloop.blocks.core.compiler import NotCached, only_from_cache
from crossloop.config.loader import load_project
from crossloop.config.project import Project
from crossloop.runtime.program.compile import compile_project, kinds_that_run
from crossloop.runtime.system.child import child_process

_LOOK_INTERVAL = 0.05


def fill_cache(project: Project, stop_asked: Callable[[], bool]) -> None:
    """See that the project's kinds of block are in the cache. If the child fails, they are compiled when needed."""
    with suppress(NotCached), only_from_cache():
        for kind in kinds_that_run(project):
            runner(kind, "step")
        return
    command = sys.executable, "-m", __name__, str(project.path)
    with suppress(OSError), child_process(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not stop_asked():
            time.sleep(_LOOK_INTERVAL)


if __name__ == "__main__":
    compile_project(load_project(Path(sys.argv[1])))
