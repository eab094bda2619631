"""Every tag of a project once more, on another protocol, at addresses of our choosing.

The copy of `flow` on Modbus is the tag `flow@modbus` of the device `also-modbus`. Both stand for the same memory.
"""

from collections.abc import Mapping

from crossloop.config.devices import DEVICES, Device
from crossloop.config.tags import Tag
from crossloop.errors import InputError, suggest

_MAX_TAGS = 16_000
"""What one data block holds."""


def mirror(request: str, tags: Mapping[str, Tag]) -> tuple[dict[str, Device], dict[str, Tag]]:
    """The device and the tags for `PROTOCOL` or `PROTOCOL:PORT`."""
    protocol, _, given = request.strip().lower().partition(":")
    if protocol not in DEVICES:
        raise InputError(f"there is no protocol '{protocol}'; {suggest(protocol, DEVICES)}")
    if given and not (given.isdecimal() and len(given) <= 5 and 0 < int(given) < 65536):
        raise InputError(f"'{given}' is not a port; write a number from 1 to 65535, as in {protocol}:5502")
    if len(tags) > _MAX_TAGS:
        raise InputError(f"at most {_MAX_TAGS} tags can be served on another protocol")
    table, device, copies = DEVICES[protocol], f"also-{protocol}", {}
    port, address = table.mirror
    for index, (name, tag) in enumerate(tags.items()):
        place = address.format(name=name, word=2 * index, byte=4 * index)
        copies[f"{name}@{protocol}"] = Tag(device=device, address=place, type="float32", unit=tag.unit)
    keys = table.keys_for("127.0.0.1", int(given or port))
    return {device: table.model_validate({"protocol": protocol, **keys})}, copies
