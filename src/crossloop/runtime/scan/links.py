"""Opening a project's links, at the start and for an online change."""

from collections.abc import Iterable, Mapping
from typing import Any

from crossloop.config.project import Project
from crossloop.drivers import open_link
from crossloop.drivers.link import Link
from crossloop.drivers.worker import Worker
from crossloop.runtime.system.clock import Clock

_NOT_ON_THE_WIRE = {"unit", "comment", "source", "safe", "feedback"}
_LONGEST_WAIT = 5.0


def open_links(project: Project, devices: Iterable[str], clock: Clock) -> dict[str, Worker]:
    """Links to those of the devices that have tags, once each has had its first try, so that a scan finds data."""
    used = {tag.device for tag in project.tags.values()}
    links = {
        name: open_link(
            name, project.devices[name], project.inputs(name), project.outputs(name), clock.now, project.handshake
        )
        for name in devices
        if name in used
    }
    deadline = clock.now() + _LONGEST_WAIT
    while clock.now() < deadline and not all(_has_tried(link) for link in links.values()):
        clock.sleep(0.002)
    return links


def _has_tried(link: Link) -> bool:
    health = link.health()
    return health.online or health.errors > 0


def unchanged_links(links: Mapping[str, Link], old: Project, new: Project) -> dict[str, Link]:
    return {
        name: link for name, link in links.items() if name in new.devices and _traffic(old, name) == _traffic(new, name)
    }


def _traffic(project: Project, device: str) -> list[Any]:
    sides = project.inputs(device), project.outputs(device)
    tags = [[(name, tag.model_dump(exclude=_NOT_ON_THE_WIRE)) for name, tag in side.items()] for side in sides]
    shake = project.handshake
    frames = shake.frames if shake and project.tags[shake.heartbeat].device == device else None
    return [project.devices[device], *tags, frames]
