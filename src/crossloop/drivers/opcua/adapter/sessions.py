"""Sessions that share nothing, so that no client can delete or take over another's subscriptions."""

import logging
import secrets
from collections.abc import Callable, Container
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService, NodeManagementService, ViewService
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession, SessionState
from asyncua.server.monitored_item_service import WhereClauseEvaluator
from asyncua.server.subscription_service import SubscriptionService

MAX_REQUEST = 1 << 20


class IsolatedServices(InternalServer):  # type: ignore[misc]
    def __init__(self, space: Any, session: Callable[[Any, str], "IsolatedSession"], max_clients: int) -> None:
        super().__init__()
        self._make_session = session
        self.aspace = self.isession.aspace = space
        self.attribute_service, self.view_service = AttributeService(space), ViewService(space)
        self.node_mgt_service = NodeManagementService(space)
        self.user_manager = None  # The processor identifies the user before asyncua would ask.
        self.max_connections, self.max_pending_messages_per_connection = max_clients, 200
        self.max_subscriptions, self.max_unacked_messages_per_subscription = 50, 20  # Both are for one session.
        self.max_session_timeout_ms = 120_000

    def create_session(self, name: str, **_: Any) -> "IsolatedSession":
        return self._make_session(self, name)


class IsolatedSession(InternalSession):  # type: ignore[misc]
    """A session that ends with its connection. `items` makes each subscription's MonitoredItemService."""

    def __init__(self, services: IsolatedServices, name: str, items: Callable[[Any], Any]) -> None:
        subscriptions = SubscriptionService(services.aspace, services)
        subscriptions._sub_id_counter = secrets.randbelow(2**31)  # Clients expect ids that are never used twice.
        # To asyncua nobody is an administrator. It is not told of the session either, so it cannot hand it to others.
        super().__init__(services, services.aspace, subscriptions, name, User(UserRole.User))
        self.auth_token = ua.NodeId(secrets.token_bytes(32), 1, ua.NodeIdType.ByteString)
        self.view, self._make_items = services.view_service, items

    @property
    def closed(self) -> bool:
        return bool(self.state == SessionState.Closed)

    def monitored_items(self) -> dict[int, Any]:
        """What `items` has made, by subscription id."""
        return {id: one.monitored_item_srv for id, one in self.subscription_service.subscriptions.items()}

    def decrypt_login(self, token: Any) -> Any:
        """The name and the password in a UserNameIdentityToken."""
        return self.iserver.decrypt_user_token(self, token)

    async def create_session(self, params: Any, sockname: Any = None) -> Any:
        result = await super().create_session(params, sockname)
        result.MaxRequestMessageSize = MAX_REQUEST
        return result

    async def create_subscription(self, params: Any, callback: Any, request_callback: Any = None) -> Any:
        result = await super().create_subscription(params, callback, request_callback)
        result.RevisedLifetimeCount = max(result.RevisedLifetimeCount, 3 * result.RevisedMaxKeepAliveCount)
        subscription = self.subscription_service.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = self._make_items(subscription)
        return result

    def republish(self, params: Any) -> Any:
        """asyncua answers with an empty message, which makes its own client ask again without end."""
        if params.SubscriptionId not in self.subscription_service.subscriptions:
            raise ServiceError(ua.StatusCodes.BadSubscriptionIdInvalid)
        if not (message := super().republish(params)).NotificationData:
            raise ServiceError(ua.StatusCodes.BadMessageNotAvailable)
        return message


class WhereClause(WhereClauseEvaluator):  # type: ignore[misc]
    """An event filter's condition, for events that are of all the `types` and whose fields are read by `field`."""

    def __init__(self, space: Any, clause: Any, types: Container[Any], field: Callable[[Any, Any], Any]) -> None:
        super().__init__(logging.getLogger("asyncua"), space, clause)
        self._types, self._field = types, field

    def _eval_el(self, index: int, event: Any) -> Any:
        if self.elements[index].FilterOperator == ua.FilterOperator.OfType:  # asyncua's knows no subtypes.
            return self._eval_op(self.elements[index].FilterOperands[0], event) in self._types
        return super()._eval_el(index, event)

    def _eval_op(self, operand: Any, event: Any) -> Any:
        simple = isinstance(operand, ua.SimpleAttributeOperand)
        return self._field(event, operand) if simple else super()._eval_op(operand, event)
