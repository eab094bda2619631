"""Raw history reads (OPC 10000-11, 6.5.3). A continuation point is the time to go on from, so none is kept here."""

import math
import struct
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from asyncua import ua

from crossloop.errors import InputError, Refused
from crossloop.station.history.historian import Historian
from crossloop.station.history.reader import Reader
from crossloop.station.opcua.nodes import Codes, Sample, Variable, data_value
from crossloop.station.opcua.signals import sample_of
from crossloop.station.opcua.space import Space

MAX_NODES = 100
MAX_VALUES = 5000
"""In one response."""
_RESOLUTION = 1e-6
"""Of the times that a client is given, and may give back."""
_POINT = struct.Struct("<d")


async def read_history(history: Historian, space: Space, request: Any) -> list[Any]:
    limit = MAX_VALUES // len(request.NodesToRead)
    return [await _read_node(history, space, request, item, limit) for item in request.NodesToRead]


async def _read_node(history: Historian, space: Space, request: Any, item: Any, limit: int) -> Any:
    details, entry = request.HistoryReadDetails, space.find(item.NodeId)
    if item.NodeId not in space:
        return _result(Codes.BadNodeIdUnknown)
    raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
    if not (raw and entry and isinstance(node := entry.node, Variable) and node.recorded):
        return _result(Codes.BadHistoryOperationUnsupported)
    if request.ReleaseContinuationPoints:
        return _result(Codes.Good)
    first, last = _span(details)
    backward = last < first
    if point := item.ContinuationPoint:
        first = _POINT.unpack(point)[0] if len(point) == _POINT.size else math.nan
        if not math.isfinite(first):
            return _result(Codes.BadContinuationPointInvalid)
    limit, choices = min(details.NumValuesPerNode or limit, limit), history.paths[node.path]
    low, high = (last, first) if backward else (first, last)
    try:
        samples = await history.query(
            lambda reader: _samples(reader, node.path, choices, low, high, backward, limit + 1)
        )
    except InputError:  # Nothing of it has been written yet.
        samples = []
    except Refused:
        return _result(Codes.BadDataUnavailable)
    values = [data_value(sample, node.kind, ua.TimestampsToReturn.Source) for sample in samples[:limit]]
    point = _POINT.pack(samples[limit].time) if len(samples) > limit else None
    return _result(Codes.Good if values else Codes.GoodNoData, values, point)


def _span(details: Any) -> tuple[float, float]:
    """From where to where to read. With no start, it is backward from the end."""
    start, end = _seconds(details.StartTime), _seconds(details.EndTime)
    if start is None and end is not None:
        return end + _RESOLUTION, -math.inf
    first, last = -math.inf if start is None else start, math.inf if end is None else end
    margin = -_RESOLUTION if last < first else _RESOLUTION
    return first - margin, last + margin


def _seconds(given: datetime | None) -> float | None:
    return None if given is None or given <= ua.get_win_epoch() else given.timestamp()


def _samples(
    reader: Reader, path: str, choices: Sequence[str], low: float, high: float, backward: bool, limit: int
) -> list[Sample]:
    """A gap shows as one sample that says that data was lost."""
    samples: list[Sample] = []
    for times, values, qualities in reader.samples([path], low, high, backward):
        columns = times.tolist(), values[:, 0].tolist(), qualities[:, 0].tolist()
        samples += [sample_of(value, quality, choices, time) for time, value, quality in zip(*columns, strict=True)]
        if len(samples) >= limit:
            break
    lost = (gap.start + 10 * _RESOLUTION for gap in reader.gaps(low, high))
    samples += [Sample(None, Codes.BadDataLost, time) for time in lost if low <= time <= high]
    return sorted(samples, key=lambda sample: sample.time or 0, reverse=backward)[:limit]


def _result(code: int, values: Sequence[Any] = (), point: bytes | None = None) -> Any:
    return ua.HistoryReadResult(ua.StatusCode(code), point, ua.HistoryData(list(values)))
