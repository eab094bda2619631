"""What an import gives: the tags that a project would accept, and for everything else the reason why not."""

import json
import re
import unicodedata
from typing import NamedTuple

from crossloop.config.devices import Device, ModbusDevice, S7Device
from crossloop.config.loader import MAX_NAME_LENGTH, name_problem
from crossloop.config.tags import Tag, tag_problems
from crossloop.config.text import MEGABYTE
from crossloop.errors import InputError

MAX_ENTRIES = 100_000
_MAX_TEXT = 32 * MEGABYTE  # An array repeats its name and comment for each element.

S7 = S7Device(protocol="s7", host="localhost")
MODBUS = ModbusDevice(protocol="modbus", host="localhost")


class Skipped(NamedTuple):
    name: str
    reason: str


class Listing:
    def __init__(self) -> None:
        self.tags: dict[str, dict[str, str | list[float]]] = {}
        """The keys of each tag's table, all but `device`."""
        self.skipped: list[Skipped] = []
        self.warnings: list[str] = []
        self._text = 0

    def add(
        self, name: str, kind: Device, address: str, tag_type: str, comment: str, **more: str | list[float]
    ) -> None:
        """List a tag of this kind of device, or skip it for the reason that `check` would give."""
        name = _plain(name)
        keys = {"address": address, "type": tag_type, "comment": " ".join(_plain(comment).split()), **more}
        tag = Tag.model_validate({"device": "", **keys})
        if not name:
            self.skip(address, "it has no name")
        elif refusal := name_problem("tags", name):
            self.skip(name, refusal)
        elif name in self.tags:
            self.skip(name, f"the name is used again, at {address}; the one at {self.tags[name]['address']} is kept")
        elif problem := next(tag_problems({"": kind}, {name: tag}, ()), None):
            self.skip(name, problem[1])
        else:
            self._count(name, comment)
            self.tags[name] = keys

    def free_name(self, name: str, address: str, device: str = "") -> str:
        """The name, with the device or the address added if a tag at another place has it or a project forbids it."""
        name, device = _plain(name), _plain(device)[: MAX_NAME_LENGTH // 2]
        additions = ["", *([f" ({device})"] if device else []), f" ({address})"]
        names = [name[: MAX_NAME_LENGTH - len(added)].rstrip() + added for added in additions] if name else [address]
        for each in names:
            holder = self.tags.get(each)
            if not name_problem("tags", each) and (holder is None or (holder["address"] == address and not device)):
                return each
        return names[-1]

    def warn(self, message: str) -> None:
        if (message := _plain(message)) not in self.warnings:
            self.warnings.append(message)

    def skip(self, name: str, reason: str) -> None:
        self._count(name, reason)
        self.skipped.append(Skipped(_plain(name), _plain(reason)))

    def as_toml(self, device: str) -> str:
        """A `[tags]` table, one tag a line."""
        lines = ["[tags]"]
        for name, keys in self.tags.items():
            pairs = ", ".join(f"{key} = {_value(value)}" for key, value in {"device": device, **keys}.items() if value)
            lines.append(f"{name if re.fullmatch('[A-Za-z0-9_-]+', name) else _quoted(name)} = {{ {pairs} }}")
        return "\n".join(lines) + "\n"

    def _count(self, name: str, text: str) -> None:
        self._text += len(name) + len(text)
        if len(self.tags) + len(self.skipped) >= MAX_ENTRIES or self._text > _MAX_TEXT:
            raise InputError(
                f"at '{name[:200]}' the list passes the limit of {MAX_ENTRIES:,} entries "
                f"or {_MAX_TEXT // MEGABYTE} MB of text; import fewer blocks or rows at a time"
            )


def _plain(text: str) -> str:
    """On one line, and with nothing that a terminal would act on."""
    if not text.isprintable():
        text = "".join(each if each.isprintable() else " " for each in text)
    return unicodedata.normalize("NFC", text).strip()


def _value(value: str | list[float]) -> str:
    return _quoted(value) if isinstance(value, str) else json.dumps(value)


def _quoted(text: str) -> str:
    """JSON's strings are TOML's too, and are written far faster than by tomlkit."""
    return json.dumps(_plain(text), ensure_ascii=False)
