"""The control laws: no I/O, no clock, no logging. The names here are all that a kind of block of one's own needs."""

from crossloop.blocks.core.declaration import output, parameter, state, wire
from crossloop.blocks.core.function import Block

__all__ = ["Block", "output", "parameter", "state", "wire"]
