"""Packing tags into the fewest S7 requests. A CPU takes milliseconds for each, so their number decides the period.

Both a request and its reply must fit the PDU. Each item costs an address in the request, and a header and its bytes,
padded to an even number, in whichever of the two carries the data.

An S7-300 copies an item 64 bytes at a time, and its program may run in between. So no value lies across a multiple of
64 bytes from the start of its item, and a handshake's frame is an item of its own.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

from crossloop.config.addresses import CONSISTENT_BYTES
from crossloop.drivers.memory import Cell, Request, Span, by_address, merge
from crossloop.drivers.s7.frames import ADDRESS_SIZE, DATA_OVERHEAD, JOB_OVERHEAD, REPLY_OVERHEAD

_MAX_ITEMS = 20  # what Snap7 and Siemens' own libraries allow, whatever the PDU


def plan_reads(cells: list[Cell], pdu_size: int, frame: Collection[int] = ()) -> list[Request]:
    """Each request takes as many of the next tags as fit, which is the best that keeps them in address order.

    `frame` holds the positions of the tags of a handshake.
    """
    max_items = min((pdu_size - JOB_OVERHEAD) // ADDRESS_SIZE, _MAX_ITEMS)
    longest = min(CONSISTENT_BYTES, pdu_size - REPLY_OVERHEAD - DATA_OVERHEAD)

    def request(count: int) -> list[Span]:
        own = frames if done == 0 else []
        rest = [cell for block in blocks[done + len(own) : done + count] for cell in block.cells]
        return own + (_cheapest_spans(rest, max_items - len(own)) if rest else [])

    def overflows(count: int) -> bool:
        spans = request(count)
        size = REPLY_OVERHEAD + sum(DATA_OVERHEAD + _even(span.size) for span in spans) - spans[-1].size % 2
        return len(spans) > max_items or size > pdu_size

    frames = _frame_span(cells, frame, longest)
    taken = {cell.position for span in frames for cell in span.cells}
    blocks = frames + _blocks([cell for cell in cells if cell.position not in taken], longest)
    plan: list[Request] = []
    done = 0
    while done < len(blocks):
        bound = max_items
        while done + bound < len(blocks) and not overflows(bound):
            bound *= 2
        count = bisect_right(range(1, min(len(blocks) - done, bound) + 1), False, key=overflows)
        plan.append(request(count))
        done += count
    return plan


def _frame_span(cells: list[Cell], frame: Collection[int], longest: int) -> list[Span]:
    """The frame with the tags that lie inside it, unless it is too scattered to be one item."""
    own = Span(tuple(by_address(cell for cell in cells if cell.position in frame)))
    if len({cell.area for cell in own.cells}) != 1 or own.size > longest or own.area[0] == "PI":
        return []
    end = own.start + own.size
    inside = (cell for cell in cells if cell.area == own.area and own.start <= cell.start and cell.end <= end)
    return [Span(tuple(by_address(inside)))]


def _blocks(cells: list[Cell], longest: int) -> list[Span]:
    """What is never divided between requests: a run of neighbours that is short enough to be consistent, or a tag."""
    return [
        block
        for run in merge(cells)
        for block in ([run] if run.size <= longest else [Span((cell,)) for cell in run.cells])
    ]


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
    return [span for first, last in pairwise([*sorted(cuts), len(cells)]) for span in _untorn(cells[first:last])]


def _untorn(cells: Sequence[Cell]) -> list[Span]:
    """One item, and a further one from each value on that would otherwise be copied in two steps."""
    items: list[list[Cell]] = [[]]
    for cell in cells:
        origin = items[-1][0].start if items[-1] else cell.start
        if (cell.start - origin) // CONSISTENT_BYTES != (cell.end - 1 - origin) // CONSISTENT_BYTES:
            items.append([])
        items[-1].append(cell)
    return [Span(tuple(item)) for item in items]


def plan_writes(cells: list[Cell], pdu_size: int, frame: Collection[int] = ()) -> list[Request]:
    """A long run of outputs is cut to fill each request. One that is short enough to be consistent stays whole.

    The outputs at the positions in `frame` go last, and all in one request if one can hold them.
    """
    capacity = pdu_size - JOB_OVERHEAD - ADDRESS_SIZE - DATA_OVERHEAD
    plan: list[list[Span]] = [[]]
    free = capacity  # for the bytes of one more item
    others = _runs([cell for cell in cells if cell.position not in frame])
    own = _runs([cell for cell in cells if cell.position in frame])
    for run in others + own:
        if own and run is own[0] and (_cost(own[:-1]) + own[-1].size > free or len(plan[-1] + own) > _MAX_ITEMS):
            plan.append([])
            free = capacity
        whole = run.size <= min(CONSISTENT_BYTES, capacity)
        done = 0
        while done < len(run.cells):
            fitting = bisect_right(run.cells, run.cells[done].start + free, lo=done, key=lambda cell: cell.end)
            if fitting == done or (whole and fitting < len(run.cells)) or len(plan[-1]) == _MAX_ITEMS:
                plan.append([])
                free = capacity
                continue
            item = _untorn(run.cells[done:fitting])[0]
            plan[-1].append(item)
            free -= _cost([item])
            done += len(item.cells)
    return [request for request in plan if request]


def _runs(cells: list[Cell]) -> list[Span]:
    """In the order of the outputs. A bit is an item of its own, which the CPU sets without touching its neighbours."""
    runs = merge(cell for cell in cells if cell.bit is None) + [Span((cell,)) for cell in cells if cell.bit is not None]
    return sorted(runs, key=lambda span: span.last_position)


def _cost(items: Iterable[Span]) -> int:
    return sum(_even(item.size) + ADDRESS_SIZE + DATA_OVERHEAD for item in items)


def _even(size: int) -> int:
    return size + size % 2
