"""What the operating system can do for a punctual scan. Each measure is optional, and says what was not permitted."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from crossloop.config.project import Runtime

_SHORT_PERIOD = 0.01
"""Below this scan time, a punctual scan is worth the power that sleeping processors would save."""

# A thread that wants the interpreter's lock waits this long before it asks for it. The default is 5 ms.
_SWITCH_INTERVAL = 100e-6
_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_PR_SET_TIMERSLACK = 29
_WAKE_UP_LIMIT = "/dev/cpu_dma_latency"
_FAVOURED_NICENESS = -15
_MAX_REAL_TIME_WORK = 0.1
"""Seconds, which is enough to load or to compile a project with 100 loops."""


def prepare_host(settings: Runtime) -> list[str]:
    """Set up the calling thread, and with it those that it starts afterwards. Returns what was not permitted."""
    sys.setswitchinterval(_SWITCH_INTERVAL)
    if sys.platform != "linux":
        return ["real-time scheduling, which needs Linux"]
    import resource  # Windows has none.

    libc = ctypes.CDLL(None, use_errno=True)
    libc.prctl(_PR_SET_TIMERSLACK, 1, 0, 0, 0)
    denied = []
    if settings.cpu is not None:
        try:
            os.sched_setaffinity(0, {settings.cpu})
        except (OSError, OverflowError):
            denied.append(f"processor {settings.cpu}")
    if settings.priority:
        if not set_priority(settings.priority):
            denied.append("real-time priority (LimitRTPRIO or CAP_SYS_NICE grants it)")
        # Locking under a limit would make some later allocation fail. Pages are locked only as they are touched.
        unlimited = os.geteuid() == 0 or resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
        if not unlimited or libc.mlockall(_MCL_CURRENT | _MCL_FUTURE | _MCL_ONFAULT):
            denied.append("locked memory (LimitMEMLOCK=infinity or CAP_IPC_LOCK grants it)")
    return denied


@contextmanager
def processors_awake(period: float, settings: Runtime) -> Iterator[list[str]]:
    """Keep all processors out of their sleep states, if the scan time is short. Gives what was not permitted.

    Waking a processor can take much of such a scan time, and milliseconds in a virtual machine. The request is that of
    Linux's power management interface, and ends when its file is closed, however the process ends.
    """
    with ExitStack() as request:
        denied = []
        if settings.priority and period < _SHORT_PERIOD:
            try:
                descriptor = os.open(_WAKE_UP_LIMIT, os.O_WRONLY)
                request.callback(os.close, descriptor)
                os.write(descriptor, bytes(4))  # 0 microseconds, as a 32-bit integer
            except OSError:
                denied.append(f"keeping the processors awake (write access to {_WAKE_UP_LIMIT} grants it)")
        yield denied


def set_priority(priority: int, pid: int = 0) -> bool:
    """Of the calling thread, or of another process. 0 is that of ordinary programs."""
    try:
        os.sched_setscheduler(pid, os.SCHED_FIFO if priority else os.SCHED_OTHER, os.sched_param(priority))
    except (OSError, AttributeError):
        return False
    return True


def present_priority(pid: int = 0) -> int:
    with suppress(OSError, AttributeError):
        return os.sched_getparam(pid).sched_priority
    return 0


@contextmanager
def favoured() -> Iterator[None]:
    """Put the calling thread ahead of ordinary programs where that is permitted, but behind any real-time one."""
    before = os.getpriority(os.PRIO_PROCESS, 0)
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, min(before, _FAVOURED_NICENESS))
    try:
        yield
    finally:
        os.setpriority(os.PRIO_PROCESS, 0, before)


@contextmanager
def ordinary_priority() -> Iterator[None]:
    """For work that may be long. The calling thread gives up its real-time priority once the work has lasted a while.

    Linux stops all of a processor's real-time threads, the scan too, once they use 95% of it. But an ordinary thread
    can be held up by any other program while it has the interpreter's lock, and the scan then waits with it.
    """
    if not (before := present_priority()):
        yield
        return
    thread, lowered = threading.get_native_id(), threading.Event()

    def lower() -> None:
        if present_priority(thread) and set_priority(0, thread):  # An enclosing block may have done it already.
            lowered.set()

    timer = threading.Timer(_MAX_REAL_TIME_WORK, lower)
    timer.start()
    set_priority(before + 1, timer.native_id or 0)  # At the same priority, it would wait for the work to end.
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        if lowered.is_set():
            set_priority(before)
