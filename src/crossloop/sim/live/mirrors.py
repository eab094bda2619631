"""Every tag of a project once more, on another protocol, at addresses of our choosing.

The copy of `flow` on Modbus is the tag `flow@modbus` of the device `also-modbus`. Both stand for the same memory.
"""

from collections.abc import Mapping

from crossloop.config.devices import DEVICES, Device
from crossloop.config.tags import Tag
from crossloop.errors import InputError, suggest

_USUAL_PORTS = {"modbus": 5502, "opcua": 4842, "s7": 1502}
"""None of them needs root."""
_MAX_TAGS = 16_000
"""What one data block holds."""


def mirror(request: str, tags: Mapping[str, Tag]) -> tuple[dict[str, Device], dict[str, Tag]]:
    """The device and the tags for `PROTOCOL` or `PROTOCOL:PORT`."""
    protocol, _, given = request.strip().lower().partition(":")
    if protocol not in _USUAL_PORTS:
        raise InputError(f"there is no protocol '{protocol}'; {suggest(protocol, _USUAL_PORTS)}")
    if given and not (given.isdecimal() and len(given) <= 5 and 0 < int(given) < 65536):
        raise InputError(f"'{given}' is not a port; write a number from 1 to 65535, as in {protocol}:5502")
    if len(tags) > _MAX_TAGS:
        raise InputError(f"at most {_MAX_TAGS} tags can be served on another protocol")
    port = int(given or _USUAL_PORTS[protocol])
    place = {"url": f"opc.tcp://127.0.0.1:{port}"} if protocol == "opcua" else {"host": "127.0.0.1", "port": port}
    device = f"also-{protocol}"
    copies = {
        f"{name}@{protocol}": Tag(device=device, address=_address(protocol, index, name), type="float32", unit=tag.unit)
        for index, (name, tag) in enumerate(tags.items())
    }
    return {device: DEVICES[protocol].model_validate({"protocol": protocol, **place})}, copies


def _address(protocol: str, index: int, name: str) -> str:
    addresses = {"modbus": f"hr:{2 * index}", "s7": f"DB1.DBD{4 * index}", "opcua": f"nsu=urn:crossloop:plant;s={name}"}
    return addresses[protocol]
