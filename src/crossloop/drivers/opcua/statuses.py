"""What OPC UA's status codes mean to a link, and to a person."""

from asyncua import ua

from crossloop.config.devices import OpcuaDevice
from crossloop.drivers.driver import LinkError, PassingFault

# These are Uncertain by name, but nothing measures the value. OPC 10000-8 maps the fieldbus code Bad_LastKnown to one.
_FROZEN = "the value is frozen, because the server has lost its source"
_NOT_MEASURED = {
    "UncertainNoCommunicationLastUsableValue": _FROZEN,
    "UncertainLastUsableValue": _FROZEN,
    "UncertainInitialValue": "the value is a default, because the server has not yet heard from its source",
}
_NODE_HINTS = _NOT_MEASURED | {
    "BadNodeIdUnknown": 'there is no such node; a Siemens server wants the quotes, as in s="Block"."Member"',
    "BadUserAccessDenied": "this user may not do that",
    "BadNotWritable": "the node is read-only",
    "BadNotReadable": "the node cannot be read; an output that is only written needs `read_back`",
    "BadIndexRangeNoData": "the node holds no array, or none with this element; `index` counts from 0",
    "BadIndexRangeInvalid": "the node holds no array of one dimension; check `index`",
}
_LOGIN = "check `user` and the password"
_TRUST = "add our `certificate` to those that the server trusts, and check both clocks"
_REQUEST_HINTS = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadCertificateUntrusted": _TRUST,
    "BadSecurityChecksFailed": _TRUST,
    "BadTooManySessions": "all its sessions are taken; those of broken links expire by themselves",
}
# After these the session is of no more use. Any other status of a whole request is the server's answer about its nodes.
_FATAL = ("BadSession", "BadSecur", "BadTcp", "BadServer", "BadShutdown", "BadConnection", "BadComm")
_CODE_BITS = 0xFFFF0000  # The others are flags, such as "at its limit".


class ServiceRefused(LinkError):
    """The server answered a whole request with a bad status."""

    def __init__(self, status: str) -> None:
        hint = f"; {_REQUEST_HINTS[status]}" if status in _REQUEST_HINTS else ""
        super().__init__(f"the server refuses with {status}{hint}")
        self.status = status

    def for_each_node(self) -> str:
        """The problem of each node in the request. If the session is lost, this raises the refusal instead."""
        if self.status.startswith(_FATAL):
            raise self
        return explain(self.status)


def refusal(code: int) -> LinkError:
    """The error for the status of a whole request."""
    status, busy = name_of(code), code & _CODE_BITS in OpcuaDevice.passing_errors
    return PassingFault(f"the server is busy ({status})") if busy else ServiceRefused(status)


def name_of(code: int) -> str:
    name: str = ua.StatusCode(code & _CODE_BITS).name
    return name


def has_value(status: str) -> bool:
    """Whether a value with this status may be controlled on."""
    return not status.startswith("Bad") and status not in _NOT_MEASURED


def explain(status: str) -> str:
    """The status of one node, for a person."""
    return f"the server says {status}" + (f": {_NODE_HINTS[status]}" if status in _NODE_HINTS else "")
