"""The keys that a probe tries on a device that does not answer as the project describes it. Each trial only reads."""

import json
from collections.abc import Iterator, Mapping, Sequence

from crossloop.config.devices import Device, ModbusDevice, S7Device
from crossloop.config.duration import format_duration
from crossloop.config.schema import Table

Keys = Mapping[str, object]

_PAUSES = (0.02, 0.05, 0.1, 0.25, 0.5)
_SLOTS = (2, 1, 0, 3)  # an S7-300, an S7-1200 or S7-1500, a LOGO!, and an S7-400
_TSAPS = (("10.00", "10.00"), ("10.00", "10.01"), ("02.00", "02.00"), ("03.00", "02.00"), ("10.00", "20.00"))
"""The local and the remote TSAPs that are usual for a CP 243-1 and for a LOGO!."""


def remedies(device: Device, problems: Sequence[str]) -> Iterator[Keys]:
    """Changes to the device's table, the most likely first. A driver's message names the keys that may help."""
    said = " ".join(problems)
    if isinstance(device, S7Device) and "remote_tsap" in said:
        unset: Keys = {"local_tsap": None, "remote_tsap": None}
        yield from ({**unset, "rack": 0, "slot": slot} for slot in _SLOTS)
        default: Keys = {key: S7Device.model_fields[key].default for key in ("rack", "slot", "connection")}
        yield from ({**default, "local_tsap": local, "remote_tsap": remote} for local, remote in _TSAPS)
    if isinstance(device, ModbusDevice):
        if "echo = true" in said:
            yield {"echo": True}
        if "request_pause" in said:
            yield from ({"request_pause": pause} for pause in _PAUSES if pause > device.request_pause)
        if "register_bits = 32" in said or "exception 2" in said:
            yield {"register_bits": 32}


def as_lines(table: Table, keys: Keys) -> list[str]:
    """What to write in a table to give it these values. A key to remove is shown as a comment."""
    lines = []
    for key, value in keys.items():
        if value == getattr(table, key):
            continue
        text = json.dumps(format_duration(value) if isinstance(value, float) else value)  # It is TOML too.
        lines.append(f"# remove {key}" if value is None else f"{key} = {text}")
    return lines
