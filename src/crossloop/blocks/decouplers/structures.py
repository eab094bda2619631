"""The decouplers' structures, by the names that a project uses. A new one takes a module and a line here."""

from typing import NamedTuple

from crossloop.blocks.decouplers.decoupler import DecouplerBlock
from crossloop.blocks.decouplers.forward import Forward
from crossloop.blocks.decouplers.inverted import Inverted
from crossloop.blocks.decouplers.left_inverse import LeftInverse


class Structure(NamedTuple):
    kind: type[DecouplerBlock]
    unit_diagonal: bool = False
    """A term from an mv to itself is 1 if it is left out."""
    gains_only: bool = False


STRUCTURES = {
    "inverted": Structure(Inverted),
    "simplified": Structure(Forward, unit_diagonal=True),
    "static": Structure(Forward, unit_diagonal=True, gains_only=True),
    "full": Structure(Forward),
    "left-inverse": Structure(LeftInverse),
}
