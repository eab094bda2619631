"""Parse and format the values of a block's fields, as people write them in a file or in a command."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

import pydantic

from crossloop.blocks.core.declaration import OFF, SWITCH, Field
from crossloop.config.duration import parse_duration
from crossloop.config.number import parse_number
from crossloop.config.schema import Table, as_given
from crossloop.errors import suggest

LARGEST = 1e30
_SWITCH_WORDS = {"off": "false", "on": "true", "no": "false", "yes": "true", "0": "false", "1": "true"}
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")


class OutOfRange(ValueError):
    """The value was understood, and is not allowed."""


def parse_value(field: Field, given: object) -> float:
    """One value of a field. Raises ValueError with a message for the user."""
    word = given.strip().lower() if isinstance(given, str) else None
    if field.choices:
        return float(_choice(field.choices, given, word))
    if field.default == OFF and (word == "off" or given == OFF):
        return OFF
    value = parse_duration(given) if field.unit == "s" else _number(given, word)
    return _within_limits(field, value)


def format_value(field: Field, value: float) -> float | str | bool:
    """The reverse of `parse_value`, for JSON."""
    if field.choices == SWITCH and math.isfinite(value):
        return bool(value)
    if field.choices and math.isfinite(value):
        return field.choices[int(value)]
    return "off" if value == OFF == field.default else value


def _choice(choices: tuple[str, ...], given: object, word: str | None) -> int:
    if choices == SWITCH:
        if isinstance(given, int | float) and given in (0, 1):
            return int(given)
        word = _SWITCH_WORDS.get(word or "", word)
    if word not in choices:
        raise ValueError(f"{as_given(given)} is not a choice here; {suggest(word or '', choices)}")
    return choices.index(word)


def _number(given: object, word: str | None) -> float:
    if word:
        return parse_number(word)
    if isinstance(given, int | float) and not isinstance(given, bool):
        with suppress(OverflowError):
            return float(given)
    raise ValueError(f"should be a number, not {as_given(given)}")


def _within_limits(field: Field, value: float) -> float:
    if not abs(value) <= LARGEST:
        raise OutOfRange(f"should be a finite number no larger than {LARGEST:g}, not {value:g}")
    broken = (
        ("above", field.above, field.above is not None and value <= field.above),
        ("at least", field.at_least, field.at_least is not None and value < field.at_least),
        ("below", field.below, field.below is not None and value >= field.below),
        ("at most", field.at_most, field.at_most is not None and value > field.at_most),
    )
    for words, limit, is_broken in broken:
        if is_broken:
            off = '; "off", or leaving it out, switches the action off' if field.default == OFF else ""
            raise OutOfRange(f"should be {words} {limit:g}, not {value:g}{off}")
    return value


def _path_or_value(field: Field, given: object) -> float | str:
    if isinstance(given, dict | list):
        raise ValueError(f"should be the path of a signal in quotes, or a number, not {as_given(given)}")
    is_path = isinstance(given, str) and not _NUMBER.fullmatch(given.strip())
    return str(given).strip() if is_path else parse_value(field, given)


def value_type(field: Field) -> Any:
    """The pydantic type of a field: a float, a path where it is an input, or a list of those."""
    schema: dict[str, Any] = {"type": ["number", "string", "boolean"]}
    if field.choices and field.choices != SWITCH:
        schema = {"enum": list(field.choices)}
    parse = partial(_path_or_value if field.role == "input" else parse_value, field)
    one = Annotated[Any, pydantic.PlainValidator(parse), pydantic.WithJsonSchema(schema)]
    if not field.length:
        return one
    return Annotated[tuple[one, ...], pydantic.Field(min_length=1, max_length=field.length)]


def table_of(name: str, fields: Mapping[str, Field], *bases: type[Table]) -> type[Table]:
    """A TOML table with the keys of `bases`, and one for each field."""
    keys: dict[str, Any] = {
        # The alias lets a field have any name, even one that pydantic uses itself.
        f"key_{key}": (
            value_type(field),
            pydantic.Field(... if field.default is None else None, alias=key, description=field.help),
        )
        for key, field in fields.items()
    }
    return pydantic.create_model(name, __base__=bases or Table, **keys)


def given_fields(table: Table) -> dict[str, Any]:
    """The fields that the file gave, in a table made by `table_of`."""
    return {
        key.removeprefix("key_"): getattr(table, key)
        for key in sorted(table.model_fields_set)
        if key.startswith("key_")
    }
