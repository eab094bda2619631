"""Users' own kinds of block, run in the interpreter. Whatever their code does wrong makes their outputs bad."""

import math
from collections.abc import Callable
from typing import Any

from crossloop.blocks.core.declaration import Kind, layout_of
from crossloop.blocks.core.function import Block
from crossloop.blocks.core.quality import BAD

LAST_ERRORS: dict[type[Kind], str] = {}
"""For `status` and the log, since a block cannot log."""


def interpreted(kind: type[Kind], method: str) -> Callable[..., Any]:
    """The method as a function of a record. It runs on a copy, which is written back only if all went well."""
    layout, inherited = layout_of(kind), layout_of(Block).fields
    kept = [name for name in layout.named("output", "status", "state") if name not in inherited]

    def call(record: Any, *arguments: float) -> float:
        try:
            block: Any = kind()
            block.primed = float(record["is_initialised"])
            for name in layout.columns:
                value = record[name]
                setattr(block, name, value.tolist() if value.ndim else float(value))
            result = getattr(block, method)(*arguments)
            draft = record.copy()
            for name in kept:
                draft[name] = getattr(block, name)
            if method == "step" and not all(map(math.isfinite, draft.all_outputs)):
                raise ValueError("an output is not a number")
            for name in kept:
                record[name] = draft[name]
            return math.nan if result is None else float(result)
        except (Exception, SystemExit) as error:
            LAST_ERRORS[kind] = f"{type(error).__name__}: {error}"
            record.quality = BAD
            return math.nan

    return call
