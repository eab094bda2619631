"""The monitored items of one subscription. They are sampled from the newest scan, so other nodes cost nothing."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from typing import Any

from asyncua import ua
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # What is decoded is this, and not the subclass in `ua`.

from crossloop.drivers.opcua.adapter.sessions import WhereClause
from crossloop.station.access import User
from crossloop.station.opcua.conditions import ANCESTRY, Event
from crossloop.station.opcua.nodes import Codes, Kinds, Sample, StatusError, Variable, data_value
from crossloop.station.opcua.space import Attributes, Space
from crossloop.station.opcua.turns import cooperatively

FASTEST_MS, SLOWEST_MS = 100.0, 3_600_000.0
MAX_ITEMS = 20_000
"""In one session."""
_MAX_QUEUE, _EVENT_QUEUE, _MAX_FILTER_PARTS = 100, 10_000, 1000
_UNKNOWN = Codes.BadNodeIdUnknown, Codes.BadAttributeIdInvalid


def within_limits(milliseconds: float) -> float:
    return min(milliseconds, SLOWEST_MS) if milliseconds > FASTEST_MS else FASTEST_MS


@dataclass(slots=True)
class _Item:
    node_id: Any
    attribute: int
    mode: Any
    stamps: Any
    handle: int = 0
    interval: float = FASTEST_MS
    queue: int = 1
    trigger: Any = ua.DataChangeTrigger.StatusValue
    deadband: float = 0.0
    events: "_EventFilter | None" = None
    reported: Sample | None = None
    due: float = 0.0

    def has_changed(self, sample: Sample) -> bool:
        """The deadband is from the value last reported, so a slow drift shows in the end."""
        last = self.reported
        if last is None or sample.status != last.status:
            return True
        if self.trigger == ua.DataChangeTrigger.Status:
            return False
        if self.deadband and sample.value is not None:
            return bool(abs(sample.value - last.value) > self.deadband)
        stamped = self.trigger == ua.DataChangeTrigger.StatusValueTimestamp
        return bool(sample.value != last.value or (stamped and sample.time != last.time))


class _EventFilter(WhereClause):
    def __init__(self, space: Space, given: Any) -> None:
        if not isinstance(given, ua.EventFilter) or not given.SelectClauses:
            raise StatusError(Codes.BadEventFilterInvalid, "events need a filter that selects their fields")
        operands = [one for element in given.WhereClause.Elements or () for one in element.FilterOperands or ()]
        parts = [one.Index for one in operands if isinstance(one, ua.ElementOperand)]
        # A clause that is not a tree could take for ever to evaluate.
        if len(operands) + len(given.SelectClauses) > _MAX_FILTER_PARTS or len({0, *parts}) <= len(parts):
            raise StatusError(Codes.BadEventFilterInvalid, "the filter is too large, or uses one element twice")
        super().__init__(space, given.WhereClause, ANCESTRY, lambda event, one: event.get(_field(one), (None,))[0])
        self._fields = [_field(clause) for clause in given.SelectClauses]

    def select(self, event: Event) -> list[Any]:
        return [ua.Variant(*event.get(field, ())) for field in self._fields]


def _field(operand: Any) -> str:
    if operand.AttributeId == Attributes.NodeId and not operand.BrowsePath:
        return "NodeId"
    return "/".join(name.Name or "" for name in operand.BrowsePath or ())


class Items:
    """It takes the place of asyncua's MonitoredItemService."""

    def __init__(self, subscription: Any, space: Space, user: Callable[[], User], left: Callable[[], int]) -> None:
        self._subscription, self._space, self._user, self._items_left = subscription, space, user, left
        self.items: dict[int, _Item] = {}
        self._listening: dict[int, _Item] = {}
        self._numbers = count(1)

    async def sample(self, numbers: Iterable[int] | None = None) -> None:
        now, user = 1000 * time.monotonic(), self._user()
        async for number in cooperatively(list(self.items if numbers is None else numbers)):
            item = self.items.get(number)
            if item is None or item.events or item.mode != ua.MonitoringMode.Reporting or now < item.due:
                continue
            item.due = now + item.interval - FASTEST_MS / 2
            sample, kind = self._space.sample(item.node_id, item.attribute, user)
            if item.has_changed(sample):
                item.reported = sample
                notification = ua.MonitoredItemNotification(item.handle, data_value(sample, kind, item.stamps))
                await self._subscription.enqueue_datachange_event(number, notification, item.queue)

    @property
    def listening(self) -> bool:
        return bool(self._listening)

    async def announce(self, event: Event, only: int | None = None, filtered: bool = True) -> None:
        for number, item in list(self._listening.items()):
            wanted = only in (None, number) and item.mode == ua.MonitoringMode.Reporting
            if wanted and item.events and (not filtered or item.events.eval(event)):
                fields = ua.EventFieldList(item.handle, item.events.select(event))
                await self._subscription.enqueue_event(number, fields, item.queue)

    async def create_monitored_items(self, request: Any) -> list[Any]:
        results = [self._create(one, request.TimestampsToReturn) async for one in cooperatively(request.ItemsToCreate)]
        await self.sample(result.MonitoredItemId for result in results)
        return results

    def modify_monitored_items(self, request: Any) -> list[Any]:
        return [self._modify(one) for one in request.ItemsToModify]

    async def set_monitoring_mode(self, mode: Any, numbers: list[int]) -> list[Any]:
        for item in filter(None, map(self.items.get, numbers)):
            item.mode, item.reported = mode, item.reported if mode == item.mode else None
        return [_found(number in self.items) for number in numbers]

    def delete_monitored_items(self, numbers: list[int]) -> list[Any]:
        for number in numbers:
            self._listening.pop(number, None)
        return [_found(self.items.pop(number, None) is not None) for number in numbers]

    def delete_all_monitored_items(self) -> None:
        self.delete_monitored_items(list(self.items))

    async def trigger_statuschange(self, code: Any) -> None:
        await self._subscription.enqueue_statuschange(code)

    def _create(self, request: Any, stamps: Any) -> Any:
        item = _Item(request.ItemToMonitor.NodeId, request.ItemToMonitor.AttributeId, request.MonitoringMode, stamps)
        try:
            if self._items_left() <= 0:
                raise StatusError(Codes.BadTooManyMonitoredItems, f"a session has at most {MAX_ITEMS} items")
            self._configure(item, request.RequestedParameters)
        except StatusError as refusal:
            return ua.MonitoredItemCreateResult(ua.StatusCode(refusal.code))
        self.items[number := next(self._numbers)] = item
        if item.events:
            self._listening[number] = item
        return ua.MonitoredItemCreateResult(ua.StatusCode(), number, item.interval, item.queue)

    def _modify(self, request: Any) -> Any:
        if (item := self.items.get(request.MonitoredItemId)) is None:
            return ua.MonitoredItemModifyResult(_found(False))
        try:
            self._configure(item, request.RequestedParameters)
        except StatusError as refusal:
            return ua.MonitoredItemModifyResult(ua.StatusCode(refusal.code))
        return ua.MonitoredItemModifyResult(ua.StatusCode(), item.interval, item.queue)

    def _configure(self, item: _Item, requested: Any) -> None:
        sample, kind = self._space.sample(item.node_id, item.attribute, self._user())
        if sample.status in _UNKNOWN:
            raise StatusError(sample.status, "there is no such node or attribute")
        if item.attribute == Attributes.EventNotifier:
            if not sample.value:
                raise StatusError(Codes.BadNotReadable, "events come from the Server object and from `alarms`")
            item.events, item.queue = _EventFilter(self._space, requested.Filter), _EVENT_QUEUE
        else:
            given = requested.Filter if isinstance(requested.Filter, DataChangeFilter) else None
            item.deadband = self._deadband(item, given, kind) if given else 0.0
            item.trigger = given.Trigger if given else ua.DataChangeTrigger.StatusValue
            item.queue = min(max(requested.QueueSize, 1), _MAX_QUEUE)
        asked = requested.SamplingInterval
        item.interval = within_limits(self._subscription.data.RevisedPublishingInterval if asked < 0 else asked)
        item.handle, item.due = requested.ClientHandle, 0.0

    def _deadband(self, item: _Item, given: Any, kind: Any) -> float:
        if given.DeadbandType == ua.DeadbandType.None_:
            return 0.0
        entry = self._space.find(item.node_id)
        if not (
            entry and isinstance(entry.node, Variable) and item.attribute == Attributes.Value and kind == Kinds.Double
        ):
            raise StatusError(Codes.BadFilterNotAllowed, "a deadband needs a number")
        scale = entry.node.span / 100 if given.DeadbandType == ua.DeadbandType.Percent else 1
        if not 0 <= (deadband := given.DeadbandValue * scale) < math.inf:
            raise StatusError(
                Codes.BadDeadbandFilterInvalid, "a deadband is not negative, and one in percent needs a range"
            )
        return float(deadband)


def _found(found: bool) -> Any:
    return ua.StatusCode(Codes.Good if found else Codes.BadMonitoredItemIdInvalid)
