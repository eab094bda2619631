"""A PLC function block in no particular language. `stl.py` prints one, and `python.py` makes one executable.

Nothing is converted implicitly: the operands of an operation have one type, as have the two sides of an assignment.
The right operand of arithmetic or of a comparison is never an operation, so two accumulators are enough.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from crossloop.config.tag_types import TYPES
from crossloop.config.tags import Tag

Type = Literal["BOOL", "DINT", "REAL", "TIME", "CONT_C"]
"""A TIME is in ms. CONT_C is an instance of that library block."""
Section = Literal["VAR_INPUT", "VAR", "VAR_TEMP"]
Operator = Literal["and", "or", "not", "+", "-", "*", "&", "<>", "<=", ">=", "to_real", "round"]
COMPARISONS = ("<>", "<=", ">=")
"""A NaN is neither at most nor at least any number."""


class Constant(NamedTuple):
    value: float
    type: Type


class Variable(NamedTuple):
    name: str
    type: Type
    section: Section = "VAR_TEMP"
    initial: float | None = None
    comment: str = ""


class Memory(NamedTuple):
    """The number at a tag's address, which is in the tag's `raw` span if it has one."""

    name: str
    tag: Tag

    @property
    def type(self) -> Type:
        return "BOOL" if self.tag.type == "bool" else "DINT" if TYPES[self.tag.type].whole else "REAL"


class Operation(NamedTuple):
    operator: Operator
    operands: Sequence["Expression"]
    type: Type


class Assign(NamedTuple):
    target: Variable | Memory
    value: "Expression"


class If(NamedTuple):
    condition: "Expression"
    then: Sequence["Statement"]
    otherwise: Sequence["Statement"] = ()


class Call(NamedTuple):
    instance: Variable
    inputs: Mapping[str, Constant | Variable]
    outputs: Mapping[str, Variable]


class Network(NamedTuple):
    title: str
    """It may hold users' text, unlike the comments."""
    comments: Sequence[str]
    statements: Sequence["Statement"]
    declares: Sequence[Variable] = ()
    """The variables that it adds to the block. Their order is that of the instance's data."""


class FunctionBlock(NamedTuple):
    title: str
    inputs: Sequence[Variable]
    networks: Sequence[Network]

    def variables(self, section: Section) -> list[Variable]:
        declared = [*self.inputs, *(one for network in self.networks for one in network.declares)]
        return [one for one in dict.fromkeys(declared) if one.section == section]


Expression = Constant | Variable | Memory | Operation
Statement = Assign | If | Call


def op(operator: Operator, *operands: Expression) -> Operation:
    """An operation with the type that follows from its operands. Raises TypeError if theirs differ."""
    if len({operand.type for operand in operands}) != 1:
        raise TypeError(f"'{operator}' needs operands of one type")
    results: dict[str, Type] = {"to_real": "REAL", "round": "DINT"}
    return Operation(operator, operands, "BOOL" if operator in COMPARISONS else results.get(operator, operands[0].type))
