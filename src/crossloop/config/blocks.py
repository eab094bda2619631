"""The `[blocks.NAME]` tables of a project."""

from typing import Any

from crossloop.blocks.catalogue import BLOCKS, installed, load_installed
from crossloop.blocks.core.declaration import per_kind
from crossloop.blocks.core.function import Block
from crossloop.config.instance import Instance, settings, split_wires
from crossloop.config.parameters import given_fields, table_of
from crossloop.config.schema import Table
from crossloop.errors import suggest


class _Named(Table):
    kind: str


def block_kind(name: object) -> type[Block]:
    """Raises ValueError with a message for the user."""
    word = str(name).strip().lower()
    if (ours := BLOCKS.get(word.replace("_", "-").replace(" ", "-").replace("izer", "iser"))) is not None:
        return ours
    if word not in (theirs := installed()):
        raise ValueError(f"there is no kind '{name}'; {suggest(word, [*BLOCKS, *theirs])}")
    return load_installed(theirs[word])


@per_kind
def block_table(kind: type[Block]) -> type[Table]:
    return table_of(kind.__name__, settings(kind), _Named)


def make_block(kind: type[Block], table: Any, period: float) -> Instance:
    return Instance(kind, *split_wires(kind, given_fields(table), period=period))
