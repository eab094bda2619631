"""One client's session. It has subscriptions of its own, so no client can delete or take over another's."""

import secrets
from collections.abc import Callable, Iterator, Sized
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User as Privileges
from asyncua.crypto.permission_rules import UserRole
from asyncua.server.internal_session import InternalSession
from asyncua.server.subscription_service import SubscriptionService

from crossloop.errors import InputError, Refused
from crossloop.station.access import ANONYMOUS
from crossloop.station.core import Core
from crossloop.station.opcua import changes, history
from crossloop.station.opcua.conditions import event_of, refresh_marker
from crossloop.station.opcua.monitoring import MAX_ITEMS, Items, within_limits
from crossloop.station.opcua.nodes import Codes, Ids, Kinds, Refusal, data_value
from crossloop.station.opcua.space import Attributes
from crossloop.station.opcua.turns import taking_turns

MAX_NODES, MAX_CHANGES = 10_000, 1000
"""In one request."""
_LONGEST_PATH = 20
_REFRESHES = {
    ua.NodeId(Ids.ConditionType_ConditionRefresh): [Kinds.UInt32],
    ua.NodeId(Ids.ConditionType_ConditionRefresh2): [Kinds.UInt32, Kinds.UInt32],
}


class Session(InternalSession):  # type: ignore[misc]
    def __init__(self, server: Any, core: Core, name: str) -> None:
        subscriptions = SubscriptionService(server.aspace, server)
        subscriptions._sub_id_counter = secrets.randbelow(2**31)  # Clients expect ids that are never used twice.
        # To asyncua nobody is an administrator. It is not told of the session either, so it cannot hand it to others.
        super().__init__(server, server.aspace, subscriptions, name, Privileges(UserRole.User))
        self.auth_token = ua.NodeId(secrets.token_bytes(32), 1, ua.NodeIdType.ByteString)
        self.identity = ANONYMOUS
        self.refusals: list[Refusal | None] = []
        """For each operation of the last write or call, why it was refused."""
        self._core = core

    def watched(self) -> Iterator[Items]:
        return (one.monitored_item_srv for one in list(self.subscription_service.subscriptions.values()))

    async def create_session(self, params: Any, sockname: Any = None) -> Any:
        result = await super().create_session(params, sockname)
        result.MaxRequestMessageSize = self.iserver.largest_request
        return result

    async def read(self, params: Any) -> list[Any]:
        _limit(params.NodesToRead, MAX_NODES)
        return [self._read(item, params.TimestampsToReturn) async for item in taking_turns(params.NodesToRead)]

    async def browse(self, params: Any) -> list[Any]:
        _limit(params.NodesToBrowse, MAX_CHANGES)
        results, references = [], 0
        async for one in taking_turns(params.NodesToBrowse):
            if references > 10 * MAX_NODES:
                raise ServiceError(Codes.BadResponseTooLarge)
            results += self.iserver.view_service.browse(ua.BrowseParameters(NodesToBrowse=[one]))
            references += len(results[-1].References)
        return results

    async def translate_browsepaths_to_nodeids(self, paths: list[Any]) -> list[Any]:
        _limit(paths, MAX_CHANGES)
        results = []
        async for path in taking_turns(paths):
            _limit(path.RelativePath.Elements, _LONGEST_PATH)
            results += self.iserver.view_service.translate_browsepaths_to_nodeids([path])
        return results

    async def history_read(self, params: Any) -> list[Any]:
        _limit(params.NodesToRead, history.MAX_NODES)
        return await history.read_history(self._core.history, self.aspace, params)

    async def write(self, params: Any) -> list[Any]:
        _limit(params.NodesToWrite, MAX_CHANGES)
        self.refusals = await changes.write(self._core, self.aspace, self.identity, params.NodesToWrite)
        return [ua.StatusCode(refusal.code if refusal else Codes.Good) for refusal in self.refusals]

    async def call(self, requests: list[Any]) -> list[Any]:
        _limit(requests, MAX_CHANGES)
        results, refusals = [], list[Refusal | None]()
        async for request in taking_turns(requests):
            try:
                results.append(ua.CallMethodResult(OutputArguments=await self._call(request)))
                refusals.append(None)
            except (Refusal, Refused, InputError) as error:
                refusals.append(refusal := changes.as_refusal(error))
                results.append(ua.CallMethodResult(ua.StatusCode(refusal.code)))
        self.refusals = refusals
        return results

    async def create_subscription(self, params: Any, callback: Callable[..., Any], request_callback: Any = None) -> Any:
        params.RequestedPublishingInterval = within_limits(params.RequestedPublishingInterval)
        result = await super().create_subscription(params, callback, request_callback)
        result.RevisedLifetimeCount = max(result.RevisedLifetimeCount, 3 * result.RevisedMaxKeepAliveCount)
        subscription = self.subscription_service.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = Items(subscription, self.aspace, lambda: self.identity, self._room)
        return result

    async def create_monitored_items(self, params: Any) -> Any:
        _limit(params.ItemsToCreate, MAX_NODES)
        return await super().create_monitored_items(params)

    def republish(self, params: Any) -> Any:
        """asyncua answers with an empty message, which has its own client ask again without end."""
        if params.SubscriptionId not in self.subscription_service.subscriptions:
            raise ServiceError(Codes.BadSubscriptionIdInvalid)
        if not (message := super().republish(params)).NotificationData:
            raise ServiceError(Codes.BadMessageNotAvailable)
        return message

    def _read(self, item: Any, stamps: Any) -> Any:
        sample, kind = self.aspace.sample(item.NodeId, item.AttributeId, self.identity)
        return data_value(
            sample, kind, stamps if item.AttributeId == Attributes.Value else ua.TimestampsToReturn.Neither
        )

    def _room(self) -> int:
        return MAX_ITEMS - sum(len(one.items) for one in self.watched())

    async def _call(self, request: Any) -> list[Any]:
        if request.MethodId not in _REFRESHES:
            return await changes.call(self._core, self.aspace, self.identity, request)
        await self._refresh(*changes.check_arguments(request.InputArguments or [], _REFRESHES[request.MethodId]))
        return []

    async def _refresh(self, subscription_id: int, item: int | None = None) -> None:
        """Send the standing alarms again (OPC 10000-9, 5.5.7)."""
        if (subscription := self.subscription_service.subscriptions.get(subscription_id)) is None:
            raise Refusal(Codes.BadSubscriptionIdInvalid, "this session has no such subscription")
        items: Items = subscription.monitored_item_srv
        if item is not None and item not in items.items:
            raise Refusal(Codes.BadMonitoredItemIdInvalid, "the subscription has no such item")
        await items.announce(refresh_marker(Ids.RefreshStartEventType), item, filtered=False)
        for alarm in self._core.alarms.standing():
            await items.announce(event_of(alarm), item)
        await items.announce(refresh_marker(Ids.RefreshEndEventType), item, filtered=False)


def _limit(operations: Sized | None, most: int) -> None:
    if not operations:
        raise ServiceError(Codes.BadNothingToDo)
    if len(operations) > most:
        raise ServiceError(Codes.BadTooManyOperations)
