"""Compiling a project's blocks in a child process, because the compiler never gives back its 90 MB."""

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import cast

from crossloop.blocks.core.bank import Phase, runner
from crossloop.blocks.core.compiler import NotCached, only_from_cache
from crossloop.blocks.core.declaration import is_built_in
from crossloop.config.project import Project
from crossloop.runtime.program.compile import needed_runners
from crossloop.runtime.system.child import child_process

_LOOK_INTERVAL = 0.05


def fill_cache(project: Project, stop_asked: Callable[[], bool]) -> None:
    """See that the project's kinds of block are in the cache. If the child fails, they are compiled when needed."""
    needed = [(kind, phase) for kind, phase in needed_runners(project) if is_built_in(kind)]
    with suppress(NotCached), only_from_cache():
        for kind, phase in needed:
            runner(kind, phase)
        return
    # The child does not read the project's file, which may have changed since.
    names = [f"{kind.__module__}:{kind.__qualname__}/{phase}" for kind, phase in needed]
    command = sys.executable, "-P", "-m", __name__, *names
    with suppress(OSError), child_process(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not stop_asked():
            time.sleep(_LOOK_INTERVAL)


if __name__ == "__main__":
    for name, _, phase in (argument.partition("/") for argument in sys.argv[1:]):
        runner(resolve_name(name), cast(Phase, phase))
