"""What the engine needs of whatever runs its scans: a thread in real time, or a simulation in virtual time."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

from crossloop.config.project import Project
from crossloop.drivers.link import Link
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.scan.snapshots import Snapshots
from crossloop.runtime.scan.timing import Timing

T = TypeVar("T")


class Scanner(Protocol):
    controller: Controller
    timing: Timing

    @property
    def snapshots(self) -> Snapshots: ...

    @property
    def stalled(self) -> bool: ...

    def between_scans(self, action: Callable[[], T]) -> T:
        """Run `action` while no scan runs, and give its result; or raise Refused and never run it."""

    def await_scan(self) -> bool:
        """Wait a little for a scan to run and to write its outputs. False if none has."""

    def open_links(self, project: Project, devices: Iterable[str]) -> dict[str, Link]:
        """Links to these devices, each of which has had its first try."""
