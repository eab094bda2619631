"""Packing tags into the fewest S7 requests. A CPU takes milliseconds for each, so their number decides the period.

Both a request and its reply must fit the PDU. Each item costs an address in the request, and a header and its bytes,
padded to an even number, in whichever of the two carries the data.
"""

from bisect import bisect_right
from itertools import pairwise

from crossloop.config.addresses import CONSISTENT_BYTES
from crossloop.drivers.memory import Cell, Request, Span, by_address, merge
from crossloop.drivers.s7.frames import ADDRESS_SIZE, DATA_OVERHEAD, JOB_OVERHEAD, REPLY_OVERHEAD

_MAX_ITEMS = 20  # what Snap7 and Siemens' own libraries allow, whatever the PDU


def plan_reads(cells: list[Cell], pdu_size: int) -> list[Request]:
    """Each request takes as many of the next tags as fit, which is the best that keeps them in address order."""
    max_items = min((pdu_size - JOB_OVERHEAD) // ADDRESS_SIZE, _MAX_ITEMS)

    def overflows(count: int) -> bool:
        spans = _cheapest_spans(cells[done : done + count], max_items)
        size = REPLY_OVERHEAD + sum(DATA_OVERHEAD + _even(span.size) for span in spans) - spans[-1].size % 2
        return len(spans) > max_items or size > pdu_size

    cells, done = by_address(cells), 0
    plan: list[Request] = []
    while done < len(cells):
        bound = max_items
        while done + bound < len(cells) and not overflows(bound):
            bound *= 2
        count = bisect_right(range(1, min(len(cells) - done, bound) + 1), False, key=overflows)
        plan.append(_cheapest_spans(cells[done : done + count], max_items))
        done += count
    return plan


def _cheapest_spans(cells: list[Cell], max_items: int) -> list[Span]:
    """Read across the gaps between tags, except for the widest ones, where a new item is cheaper."""
    cuts, gaps = [0], []
    covered_to = cells[0].end
    for place, (before, cell) in enumerate(pairwise(cells), start=1):
        # In the periphery a gap may be an empty slot, which cannot be read.
        if cell.area != before.area or (cell.area[0] == "PI" and cell.start > covered_to):
            cuts.append(place)
            covered_to = 0
        elif cell.start - covered_to > DATA_OVERHEAD:
            gaps.append((cell.start - covered_to, place))
        covered_to = max(covered_to, cell.end)
    cuts += [place for _, place in sorted(gaps, reverse=True)[: max(max_items - len(cuts), 0)]]
    return [Span(tuple(cells[first:last])) for first, last in pairwise([*sorted(cuts), len(cells)])]


def plan_writes(cells: list[Cell], pdu_size: int) -> list[Request]:
    """A bit is an item of its own, which the CPU sets without touching its neighbours.

    A long run of outputs is cut to fill each request. One short enough to be consistent, such as a handshake's outputs
    with their heartbeat, stays whole.
    """
    runs = merge(cell for cell in cells if cell.bit is None) + [Span((cell,)) for cell in cells if cell.bit is not None]
    capacity = pdu_size - JOB_OVERHEAD - ADDRESS_SIZE - DATA_OVERHEAD
    plan: list[list[Span]] = [[]]
    free = capacity  # for the bytes of one more item
    for run in sorted(runs, key=lambda span: span.last_position):
        whole = run.size <= min(CONSISTENT_BYTES, capacity)
        done = 0
        while done < len(run.cells):
            fitting = bisect_right(run.cells, run.cells[done].start + free, lo=done, key=lambda cell: cell.end)
            if fitting == done or (whole and fitting < len(run.cells)) or len(plan[-1]) == _MAX_ITEMS:
                plan.append([])
                free = capacity
                continue
            plan[-1].append(Span(run.cells[done:fitting]))
            free -= _even(plan[-1][-1].size) + ADDRESS_SIZE + DATA_OVERHEAD
            done = fitting
    return [request for request in plan if request]


def _even(size: int) -> int:
    return size + size % 2
