"""What a project's loops are connected to, as plain data that can be stored and compared with a later project."""

from collections.abc import Iterable, Mapping
from typing import TypedDict

from crossloop.config.project import Project


class TagSignature(TypedDict):
    endpoint: str
    address: str
    type: str
    order: str
    raw: list[float] | None
    range: list[float] | None
    unit: str
    output: bool


class LoopSignature(TypedDict):
    law: str
    pv: str
    mv: str | None


class Signature(TypedDict):
    loops: dict[str, LoopSignature]
    tags: dict[str, TagSignature]
    """Those that the loops read and write. A tag that is missing is taken to be unchanged."""
    outputs: list[str]


def signature_of(project: Project, names: Iterable[str] | None = None) -> Signature:
    """Of these loops, or of all. In a cascade, the outer loop's mv is in terms of the inner loop's pv."""
    loops = {name: project.loops[name] for name in names or project.loops}
    ends = [end for one in loops.values() for end in (one.pv, project.loops[one.inner].pv if one.inner else one.mv)]
    return Signature(
        loops={name: LoopSignature(law=loop.kind.law_name, pv=loop.pv, mv=loop.mv) for name, loop in loops.items()},
        tags={end: tag_signature(project, end) for end in ends if end and end in project.tags},
        outputs=list(project.sources) if names is None else [],
    )


def tag_signature(project: Project, name: str) -> TagSignature:
    tag = project.tags[name]
    device = project.devices[tag.device]
    return TagSignature(
        endpoint=device.endpoint,
        address=tag.address,
        type=tag.type,
        order=tag.order or getattr(device, "order", "ABCD"),
        raw=list(tag.raw) if tag.raw else None,
        range=list(tag.range) if tag.range else None,
        unit=tag.unit,
        output=name in project.sources,
    )


def same_number(before: TagSignature, after: TagSignature) -> bool:
    """Whether both are the same number of the same device. A range changes that only where it scales the number."""
    return not changed_keys(before, after, ignored=("unit",) if after["raw"] else ("unit", "range"))


def changed_keys(before: Mapping[str, object], after: Mapping[str, object], ignored: Iterable[str] = ()) -> list[str]:
    """A key that `before` lacks was not recorded by the release that stored it, and does not count."""
    return [key for key in before if key not in ignored and before[key] != after.get(key)]
