"""A TOML file being validated: it collects every problem, then reports them all at once, each with its line."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from crossloop.config.lines import Key, key_lines, tokens
from crossloop.config.schema import UnknownKey, as_given
from crossloop.config.text import MEGABYTE, decode, detect_encoding, read_bytes, seems_misread
from crossloop.errors import InputError, suggest

T = TypeVar("T")

SIZE_LIMIT = 16 * MEGABYTE
_MAX_PROBLEMS = 50
_SYNTAX_HINTS = (
    (r"[“”„‘’]", "use straight quotes, not typographic ones"),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*-?\.\d", "write a zero before the point"),
    (r'=\s*"[^"]*\\', "write a path with backslashes in single quotes"),
    (r"=\s*(?!true|false)(\d[\d.]*\s*)?[a-df-zA-Z%]", "put text, and numbers with a unit, in quotes"),
)
_EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_attributes_type": "a table",
    "model_type": "a table",
    "string_type": "text in quotes",
    "tuple_type": "a list",
}


class Document:
    def __init__(self, text: str, name: str) -> None:
        self.text = text.replace("\u00a0", " ")  # pasted from a web page or a PDF
        self.name = name
        self.data = self._parse()
        self._problems: list[tuple[Key, str]] = []

    @classmethod
    def read(cls, path: Path) -> "Document":
        data = read_bytes(path, SIZE_LIMIT)
        encoding = detect_encoding(data)
        text = decode(data, str(path), encoding)
        # A comment may be in any code page, since it changes nothing.
        for token, line in () if encoding.startswith("utf") else tokens(text):
            if seems_misread(token.encode(encoding)):
                raise InputError(f"{path}:{line}: this is neither UTF-8 nor Western text; save the file as UTF-8")
        return cls(text, str(path))

    @property
    def sound(self) -> bool:
        return not self._problems

    def complain(self, key: Key, message: str) -> None:
        """Note a problem with the value at `key`, such as `("loops", "flow", "pv")`."""
        self._problems.append((key, message))

    def validate(self, schema: TypeAdapter[T], value: object, key: Key = (), context: object = None) -> T | None:
        """`value`, which stands at `key`, as its schema's type; or None, with the problems noted."""
        try:
            return schema.validate_python(value, context=context)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        for error in errors:
            self.complain(key + _as_written(error["loc"], value), _explain(error))
        return None

    def finish(self) -> None:
        """Raise one InputError for all the problems noted, if there are any."""
        if self.sound:
            return
        lines = key_lines(self.text)
        found = sorted({(_line_of(key, lines), _dotted(key), message) for key, message in self._problems})
        report = [
            ": ".join(filter(None, (f"{self.name}:{line}" if line else self.name, key, message)))
            for line, key, message in found[:_MAX_PROBLEMS]
        ]
        if len(found) > len(report):
            report.append(f"{self.name}: and {len(found) - len(report)} more")
        raise InputError("\n".join(report))

    def load(self, schema: type[T]) -> T:
        """The whole file as one table."""
        table = self.validate(TypeAdapter(schema), self.data)
        self.finish()
        assert table is not None
        return table

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except RecursionError:
            raise InputError(f"{self.name}: its lists or tables are nested too deeply") from None
        except ValueError as error:
            cause, _, place = str(error).partition(" (at ")
        lines = self.text.rstrip("\n").split("\n")
        number = min(int(match[1]), len(lines)) if (match := re.match(r"line (\d+)", place)) else len(lines)
        line = lines[number - 1].strip()[:200]
        hint = next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise InputError(f"{self.name}:{number}: not valid TOML: {cause[0].lower()}{cause[1:]}{hint}\n    {line}")


def _as_written(location: Key, value: object) -> Key:
    """Drop the steps that name a branch of a union, which are not in the file."""
    key: Key = ()
    for position, step in enumerate(location, start=1):
        if isinstance(value, list) and isinstance(step, int) and step < len(value):
            value = value[step]
        elif isinstance(value, dict) and (same := [name for name in value if name.lower() == str(step).lower()]):
            value = value[step if step in value else same[0]]
        elif position < len(location) or not isinstance(value, dict):
            continue
        key += (step,)
    return key


def _explain(error: ErrorDetails) -> str:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    if isinstance(given, UnknownKey):
        return f"unknown key; {given.hint or suggest(str(error['loc'][-1]), given.known)}"
    if kind == "missing":
        return "has too few values" if isinstance(given, list) else "is required"
    if kind == "value_error":
        return str(context["error"])
    text = as_given(given)
    if kind in _EXPECTED:
        return f"should be {_EXPECTED[kind]}, not {text}"
    if abs(context.get("le", 0) or context.get("ge", 0)) >= 1e100:
        return f"is too large a number: {text}"
    if kind in ("too_long", "too_short"):
        bound = f"at most {context['max_length']}" if kind == "too_long" else f"at least {context['min_length']}"
        return f"should have {bound} entries"
    return f"{error['msg'].removeprefix('Input ').removeprefix('String ')}, not {text}"


def _line_of(key: Key, lines: Mapping[Key, int]) -> int:
    key = tuple(step.lower() if isinstance(step, str) else step for step in key)
    return next((lines[key[:length]] for length in range(len(key), 0, -1) if key[:length] in lines), 0)


def _dotted(key: Key) -> str:
    return "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in key).lstrip(".")
