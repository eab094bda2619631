"""Replacing the running program, by an edited project file or by a tuning.

All that takes time is done beforehand, on the caller's thread: loading, compiling, planning the carry-over, and
connecting anew to a device whose tags have changed while the old connection still serves. The scan is then left with
one copy to make.
"""

import gc
from collections.abc import Iterator, Mapping
from typing import Any

from crossloop.config.loader import load_for_control
from crossloop.config.project import Project
from crossloop.errors import Refused
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.scan.links import open_links, unchanged_links
from crossloop.runtime.scan.scan import Scan
from crossloop.runtime.state.carry_over import CarryOver
from crossloop.runtime.state.overlay import Overlay
from crossloop.runtime.state.retention import Retention
from crossloop.runtime.system.clock import Clock
from crossloop.runtime.system.host import ordinary_priority

_NEED_A_RESTART = ("name", "period", "runtime")


def edited_project(running: Project) -> Project:
    with ordinary_priority():
        edited = load_for_control(running.path)
    for key in _NEED_A_RESTART:
        if getattr(edited, key) != getattr(running, key):
            raise Refused(
                f"{running.path}: `{key}` cannot change while running; restart the controller. Nothing was changed"
            )
    return edited


def plan_swap(controller: Controller, base: Project, overlay: Overlay) -> CarryOver:
    """To run `base` with `overlay`. Raises InputError or Refused if that cannot be done."""
    with ordinary_priority():
        swap = CarryOver(controller.program, compile_project(overlay.on(base)))
        swap.check(controller.commands)
    return swap


def swap_in(
    scan: Scan,
    retention: Retention,
    clock: Clock,
    swap: CarryOver,
    files: tuple[Project, Overlay],
    command: Mapping[str, object],
) -> None:
    """Run the new program from the next scan on, and apply `command`; or raise and change nothing."""
    controller, project = scan.controller, swap.new.project
    old = controller.links
    links = unchanged_links(old, controller.program.project, project)
    links |= open_links(project, [name for name in project.devices if name not in links], clock)
    try:
        with retention.lock:
            scan.between_scans(lambda: controller.swap(swap, links, command))
            retention.base, retention.overlay = files
    finally:
        for link in (*old.values(), *links.values()):
            if link not in controller.links.values():
                link.close()
    gc.freeze()


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The old and the new value of each key that differs between two parsed files. None stands for a missing key."""
    return {key: {"old": before, "new": after} for key, before, after in _compare("", dict(old), dict(new))}


def _compare(key: str, old: Any, new: Any) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _compare(f"{key}.{name}" if key else name, old.get(name), new.get(name))
    elif (
        isinstance(old, list)
        and isinstance(new, list)
        and len(old) == len(new)
        and all(isinstance(e, dict) for e in old)
    ):
        for number, pair in enumerate(zip(old, new, strict=True), start=1):
            yield from _compare(f"{key}[{number}]", *pair)
    elif old != new:
        yield key, old, new
