"""What Modbus and S7 have in common: tags are cells in numbered memory, and neighbours travel together as a span.

A plan is a list of requests, each of one or more spans. Reads are planned once. Writes are planned once for each set of
outputs that is written, because an output that is left alone parts its neighbours: a span that is written holds our
bytes and no others. A cell is never divided between two spans, so a value is always read or written whole.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from crossloop.config.devices import Device
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import Driver, LinkError, Problems, RawValues
from crossloop.drivers.reopening import ReopeningConnection

_WRITE_PLANS_KEPT = 16


class Cell(NamedTuple):
    """A tag's place, in bytes. A coil or a discrete input counts as one byte."""

    area: tuple[str, int]
    """Its name, and the number of an S7 data block or the width of a Modbus address."""
    start: int
    end: int
    bit: int | None
    """For a bit, or a byte of a register, its lowest bit in the cell's bytes taken as a big-endian integer."""
    position: int
    """Among the driver's inputs or outputs."""
    codec: Codec


@dataclass(frozen=True)
class Span:
    cells: tuple[Cell, ...]
    """Of one area, by rising address."""

    @cached_property
    def area(self) -> tuple[str, int]:
        return self.cells[0].area

    @cached_property
    def start(self) -> int:
        return self.cells[0].start

    @cached_property
    def size(self) -> int:
        return max(cell.end for cell in self.cells) - self.start

    @property
    def last_position(self) -> int:
        """Sorting by this keeps the order of the outputs as far as merging allows: the last one goes out last."""
        return max(cell.position for cell in self.cells)

    def pack(self, numbers: Sequence[float | None]) -> bytes:
        """The bytes to write. Each of the cells has a number."""
        return b"".join([cell.codec.pack(numbers[cell.position]) for cell in self.cells])  # type: ignore[arg-type]


class SpanRefusal(NamedTuple):
    reason: str
    of_address: bool = False
    """Some address in the span does not exist, so a part of the span may."""
    code: int | None = None
    """The protocol's own number for it."""

    def for_each(self, cells: Iterable[Cell]) -> Problems:
        return {cell.position: self.reason for cell in cells}


Request = Sequence[Span]


def by_address(cells: Iterable[Cell]) -> list[Cell]:
    return sorted(cells, key=lambda cell: (cell.area, cell.start, cell.position))


def merge(cells: Iterable[Cell], longest: float = math.inf, gap: int = 0) -> list[Span]:
    """The fewest spans of at most `longest` bytes that cross no more than `gap` unused bytes at a time."""
    runs: list[list[Cell]] = []
    covered_to = 0
    for cell in by_address(cells):
        first = runs[-1][0] if runs else None
        if first and first.area == cell.area and cell.start <= covered_to + gap and cell.end - first.start <= longest:
            runs[-1].append(cell)
            covered_to = max(covered_to, cell.end)
        else:
            runs.append([cell])
            covered_to = cell.end
    return [Span(tuple(run)) for run in runs]


class MemoryDriver(Driver):
    connection: ReopeningConnection

    def __init__(self, device: Device, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> None:
        super().__init__(device, inputs, outputs)
        self._inputs = [self._cell(tag, n, self.input_codecs[n]) for n, tag in enumerate(inputs)]
        self._outputs = [self._cell(tag, n, self.output_codecs[n]) for n, tag in enumerate(outputs)]
        self._read_backs = [self._cell(tag, n, self.output_codecs[n]) for n, tag in self.read_back_tags.items()]
        self._plan()

    def read_inputs(self) -> RawValues:
        return self._read_all(self._input_plan, len(self._inputs))

    def read_outputs(self) -> RawValues:
        reopened, self.reopened = self.reopened, False  # The connection may be reopened once more during this read.
        try:
            return self._read_all(self._output_plan, len(self._outputs))
        except LinkError:
            self.reopened |= reopened
            raise

    def write(self, numbers: Sequence[float | None]) -> Problems:
        problems: Problems = {}
        for request in self._write_plan(tuple([number is not None for number in numbers])):
            problems |= self._write(request, numbers)
        return problems

    def _plan(self) -> None:
        self._input_plan = self._plan_inputs(self._inputs)
        self._output_plan = self._plan_reads(self._read_backs)
        self._write_plan = lru_cache(_WRITE_PLANS_KEPT)(self._plan_chosen)

    def _plan_inputs(self, cells: list[Cell]) -> list[Request]:
        return self._plan_reads(cells)

    def _plan_chosen(self, chosen: tuple[bool, ...]) -> list[Request]:
        plan = self._plan_writes([cell for cell in self._outputs if chosen[cell.position]])
        return sorted(plan, key=lambda request: max(span.last_position for span in request))

    def _read_all(self, plan: list[Request], count: int) -> RawValues:
        reading = RawValues([math.nan] * count, {})
        for request in plan:
            self._read_into(reading, request)
        return reading

    def _read_into(self, reading: RawValues, request: Request) -> None:
        for span, result in zip(request, self._read(request), strict=True):
            if not isinstance(result, SpanRefusal):
                _unpack(span, result, reading.numbers)
            elif result.of_address and (half := len(span.cells) // 2):
                # One wrong address must not cost its neighbours their values.
                self._read_into(reading, [Span(span.cells[:half])])
                self._read_into(reading, [Span(span.cells[half:])])
            else:
                reading.problems.update(result.for_each(span.cells))

    @abstractmethod
    def _cell(self, tag: Tag, position: int, codec: Codec) -> Cell: ...

    @abstractmethod
    def _plan_reads(self, cells: list[Cell]) -> list[Request]: ...

    @abstractmethod
    def _plan_writes(self, cells: list[Cell]) -> list[Request]: ...

    @abstractmethod
    def _read(self, request: Request) -> Sequence[bytes | SpanRefusal]:
        """One result for each span."""

    @abstractmethod
    def _write(self, request: Request, numbers: Sequence[float | None]) -> Problems: ...


def _unpack(span: Span, data: bytes, numbers: list[float]) -> None:
    origin = span.start
    for _, start, end, bit, position, codec in span.cells:
        if bit is None:
            numbers[position] = codec.unpack(data, start - origin)
        else:
            part = int.from_bytes(data[start - origin : end - origin]) >> bit & codec.mask
            numbers[position] = codec.unpack(part.to_bytes()) if part > 1 else part
