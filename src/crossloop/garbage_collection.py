"""How often Python looks for garbage in a process of our own. A program that imports crossloop is left alone."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OFTEN, _SELDOM = 700, 50_000
"""The number of new objects that starts a collection. The first is the default of Python 3.11."""


def collect_seldom() -> None:
    """Call this first in a process. The libraries make many lasting objects, and checking them slows the start.

    There is no collection at the end either, when the operating system takes all the memory back.
    """
    gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)


@contextmanager
def short_collections() -> Iterator[None]:
    """For work with deadlines. Within this block, collections are frequent, so each has few new objects to look at."""
    before = gc.get_threshold()
    gc.set_threshold(_OFTEN)
    try:
        yield
    finally:
        gc.set_threshold(*before)
