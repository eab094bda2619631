"""The answers to one client's requests, and the limits on their size."""

from collections.abc import Callable, Sized
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError

from crossloop.drivers.opcua.adapter.sessions import IsolatedServices, IsolatedSession
from crossloop.errors import InputError, Refused
from crossloop.station.access import ANONYMOUS
from crossloop.station.core import Core
from crossloop.station.opcua import changes, history
from crossloop.station.opcua.conditions import event_of, refresh_marker
from crossloop.station.opcua.monitoring import MAX_ITEMS, Items, within_limits
from crossloop.station.opcua.nodes import Codes, Ids, Kinds, StatusError, data_value
from crossloop.station.opcua.space import Attributes, Space
from crossloop.station.opcua.turns import cooperatively

MAX_NODES, MAX_CHANGES = 10_000, 1000
"""In one request."""
_MAX_PATH_LENGTH = 20
_REFRESHES = {
    ua.NodeId(Ids.ConditionType_ConditionRefresh): [Kinds.UInt32],
    ua.NodeId(Ids.ConditionType_ConditionRefresh2): [Kinds.UInt32, Kinds.UInt32],
}


class StationSession(IsolatedSession):
    def __init__(self, core: Core, space: Space, services: IsolatedServices, name: str) -> None:
        super().__init__(services, name, lambda one: Items(one, space, lambda: self.identity, self._items_left))
        self.identity = ANONYMOUS
        self.refusals: list[StatusError | None] = []
        """For each operation of the last write or call, why it was refused."""
        self._core, self._space = core, space

    async def read(self, params: Any) -> list[Any]:
        _limit(params.NodesToRead, MAX_NODES)
        return [self._read(item, params.TimestampsToReturn) async for item in cooperatively(params.NodesToRead)]

    async def browse(self, params: Any) -> list[Any]:
        _limit(params.NodesToBrowse, MAX_CHANGES)
        results, references = [], 0
        async for one in cooperatively(params.NodesToBrowse):
            if references > 10 * MAX_NODES:
                raise ServiceError(Codes.BadResponseTooLarge)
            results += self.view.browse(ua.BrowseParameters(NodesToBrowse=[one]))
            references += len(results[-1].References)
        return results

    async def translate_browsepaths_to_nodeids(self, paths: list[Any]) -> list[Any]:
        _limit(paths, MAX_CHANGES)
        results = []
        async for path in cooperatively(paths):
            _limit(path.RelativePath.Elements, _MAX_PATH_LENGTH)
            results += self.view.translate_browsepaths_to_nodeids([path])
        return results

    async def history_read(self, params: Any) -> list[Any]:
        _limit(params.NodesToRead, history.MAX_NODES)
        return await history.read_history(self._core.history, self._space, params)

    async def write(self, params: Any) -> list[Any]:
        _limit(params.NodesToWrite, MAX_CHANGES)
        self.refusals = await changes.write(self._core, self._space, self.identity, params.NodesToWrite)
        return [ua.StatusCode(refusal.code if refusal else Codes.Good) for refusal in self.refusals]

    async def call(self, requests: list[Any]) -> list[Any]:
        _limit(requests, MAX_CHANGES)
        results, refusals = [], list[StatusError | None]()
        async for request in cooperatively(requests):
            try:
                results.append(ua.CallMethodResult(OutputArguments=await self._call(request)))
                refusals.append(None)
            except (StatusError, Refused, InputError) as error:
                refusals.append(refusal := changes.as_status_error(error))
                results.append(ua.CallMethodResult(ua.StatusCode(refusal.code)))
        self.refusals = refusals
        return results

    async def create_subscription(self, params: Any, callback: Callable[..., Any], request_callback: Any = None) -> Any:
        params.RequestedPublishingInterval = within_limits(params.RequestedPublishingInterval)
        return await super().create_subscription(params, callback, request_callback)

    async def create_monitored_items(self, params: Any) -> Any:
        _limit(params.ItemsToCreate, MAX_NODES)
        return await super().create_monitored_items(params)

    def _read(self, item: Any, stamps: Any) -> Any:
        sample, kind = self._space.sample(item.NodeId, item.AttributeId, self.identity)
        return data_value(
            sample, kind, stamps if item.AttributeId == Attributes.Value else ua.TimestampsToReturn.Neither
        )

    def _items_left(self) -> int:
        return MAX_ITEMS - sum(len(one.items) for one in self.monitored_items().values())

    async def _call(self, request: Any) -> list[Any]:
        if request.MethodId not in _REFRESHES:
            return await changes.call(self._core, self._space, self.identity, request)
        await self._refresh(*changes.check_arguments(request.InputArguments or [], _REFRESHES[request.MethodId]))
        return []

    async def _refresh(self, subscription_id: int, item: int | None = None) -> None:
        """Send the standing alarms again (OPC 10000-9, 5.5.7)."""
        items: Items | None = self.monitored_items().get(subscription_id)
        if items is None:
            raise StatusError(Codes.BadSubscriptionIdInvalid, "this session has no such subscription")
        if item is not None and item not in items.items:
            raise StatusError(Codes.BadMonitoredItemIdInvalid, "the subscription has no such item")
        await items.announce(refresh_marker(Ids.RefreshStartEventType), item, filtered=False)
        for alarm in self._core.alarms.standing():
            await items.announce(event_of(alarm), item)
        await items.announce(refresh_marker(Ids.RefreshEndEventType), item, filtered=False)


def _limit(operations: Sized | None, limit: int) -> None:
    if not operations:
        raise ServiceError(Codes.BadNothingToDo)
    if len(operations) > limit:
        raise ServiceError(Codes.BadTooManyOperations)
