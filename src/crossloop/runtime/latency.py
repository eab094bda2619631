"""Grading a host: the real scan runs with nothing to do, and its lateness says which periods the host can hold."""

import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from crossloop.config.loader import from_data
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.scan.scan import Scan
from crossloop.runtime.system.clock import Clock
from crossloop.runtime.system.host import prepare_host, processors_awake

PERIODS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
# Lateness hardly depends on the period, and a short one samples the host more often.
_LONGEST_PROBE = 0.001
# The first half of a period is for the inputs, so a scan that starts later than that computes on old ones.
_TOLERATED_SHARE = 0.5


def grade_host(period: float | None, duration: float) -> dict[str, Any]:
    """It leaves the calling process with the scan's priority."""
    probe = from_data({"period": _LONGEST_PROBE, "devices": {}, "tags": {}}, Path("latency"), "latency")
    denied, clock = prepare_host(probe.runtime), Clock()
    with processors_awake(period or _LONGEST_PROBE, probe.runtime) as also_denied:
        scan = Scan(Controller(probe, {}), clock)
        scan.start()
        try:
            clock.sleep(duration)
        finally:
            scan.stop()
    timing = scan.timing.summary()
    worst, usual = scan.timing.worst, timing["lateness"]["p99"]
    verdicts = {one: _verdict(one, usual, worst) for one in ([period] if period else PERIODS)}
    return {
        "scans": timing["scans"],
        "lateness": {"median": timing["lateness"]["median"], "p99": usual, "max": worst},
        "periods": [{"period": one, "verdict": verdict} for one, verdict in verdicts.items()],
        "advice": [f"allow {what}" for what in denied + also_denied] + list(_advice()),
    }


def _verdict(period: float, usual: float, worst: float) -> str:
    tolerated = _TOLERATED_SHARE * period
    return "holds" if worst < tolerated else "mostly holds" if usual < tolerated else "does not hold"


def _read(path: str) -> str:
    with suppress(OSError):
        return Path(path).read_text().strip()
    return ""


def _advice() -> Iterator[str]:
    if "PREEMPT_RT" not in platform.version():
        yield "a kernel with PREEMPT_RT shortens the worst delays"
    if _read("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor") not in ("", "performance"):
        yield "set the processors' frequency governor to `performance`"
    if " hypervisor" in _read("/proc/cpuinfo"):
        yield "this is a virtual machine, which its host can pause at any time; prefer real hardware below 10 ms"
    if os.getloadavg()[0] > (os.cpu_count() or 1):
        yield "the machine is overloaded; move the other work away"
    if (os.cpu_count() or 1) > 1 and not _read("/sys/devices/system/cpu/isolated"):
        yield "keep a processor for the controller, with the kernel's isolcpus= and `cpu` under [runtime]"
