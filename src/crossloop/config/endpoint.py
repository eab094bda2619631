"""The tables that tune one of the simulator's endpoints, and that describe a fault of its link."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from crossloop.config.devices import DEVICES
from crossloop.config.protocols.device import ProjectPath
from crossloop.config.schema import LOWER_CASE, Duration, Integer, Number, PositiveDuration, Table

Count = Annotated[Integer, Field(ge=1)]


class EndpointSettings(Table):
    """How the simulator plays one device."""

    delay: Duration = 0.0
    """The time that each request takes."""
    connections: Count | None = None
    """How many clients may be connected at once. By default 16 for S7, as on a CPU 315, and 64 otherwise."""
    serial: str | None = None
    """Modbus RTU: the serial port on which to answer. Without it the simulator makes a pseudo-terminal."""
    gaps: StrictBool = False
    """Modbus: answer for the addresses that no tag uses, too."""
    pdu: Annotated[Integer, Field(ge=240, le=960)] = 240
    """S7: the largest PDU, in bytes."""
    put_get: StrictBool = True
    """S7: false accepts the connection and refuses every read and write, as a new S7-1200 does."""
    refuse_timestamps: StrictBool = False
    """OPC UA: refuse a write that carries a timestamp, as Siemens servers do."""
    max_nodes_per_read: Count | None = None
    """OPC UA: the most nodes in one read."""
    max_nodes_per_write: Count | None = None
    """OPC UA: the most nodes in one write."""
    move_namespaces: StrictBool = False
    """OPC UA: give the namespaces other indexes at each restart."""
    certificate: ProjectPath | None = None
    """OPC UA with security: the server's certificate. Without it the simulator makes one each time it starts."""
    private_key: ProjectPath | None = None

    @model_validator(mode="after")
    def _whole_key_pair(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("give both `certificate` and `private_key`, or neither")
        return self

    def misfits(self, protocol: str) -> dict[str, str]:
        """For each key that was given and means nothing to a device of this protocol, what to tell the user."""
        return {
            key: f"applies to {owner} devices, and this one speaks {protocol}"
            for owner, table in DEVICES.items()
            for key in table.endpoint_keys
            if key in self.model_fields_set and key not in DEVICES[protocol].endpoint_keys
        }


LinkFaultKind = Literal[
    "latency", "lost", "late", "truncated", "fragmented", "error", "silent", "disconnect", "restart", "stop"
]

_CHOOSING = ("probability", "count", "requests")
_KEYS_OF_FAULT: dict[LinkFaultKind, tuple[str, ...]] = {
    "latency": ("delay", "jitter"),
    "lost": _CHOOSING,
    "late": (*_CHOOSING, "delay", "jitter"),
    "truncated": _CHOOSING,
    "fragmented": (*_CHOOSING, "delay"),
    "error": (*_CHOOSING, "code"),
    "silent": (),
    "disconnect": (),
    "restart": (),
    "stop": (),
}


class LinkFault(Table):
    """Something that goes wrong between the controller and one device."""

    kind: Annotated[LinkFaultKind, LOWER_CASE]
    duration: PositiveDuration | None = None
    """Without it the fault lasts until it is cleared, except for a restart, which is over at once."""
    delay: Duration | None = None
    """What `latency` adds to every reply and `late` to some (by default 1.5 timeouts); the pause between fragments."""
    jitter: Duration = 0.0
    """A random time of up to this much is added to `delay`."""
    probability: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """The share of the requests that the fault strikes."""
    count: Count | None = None
    """The fault ends when it has struck this many requests."""
    requests: Annotated[Literal["all", "reads", "writes"], LOWER_CASE] = "all"
    """Which requests it strikes."""
    code: Annotated[Integer, Field(ge=1, le=0xFFFFFFFF)] | None = None
    """For `error`: the Modbus exception code, S7 error class and code, or OPC UA status code."""

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        for key, field in LinkFault.model_fields.items():
            if key not in ("kind", "duration", *_KEYS_OF_FAULT[self.kind]) and getattr(self, key) != field.default:
                raise ValueError(f"'{key}' means nothing to a fault of kind '{self.kind}'")
        if self.kind == "latency" and not (self.delay or self.jitter):
            raise ValueError("a fault of kind 'latency' needs a 'delay' or a 'jitter'")
        return self

    def misfit(self, protocol: str) -> str | None:
        """Why a device of this protocol cannot have this fault, if it cannot."""
        lowest, highest = DEVICES[protocol].error_codes
        if self.code is not None and not lowest <= self.code <= highest:
            return f"an error code for {protocol} is from {lowest:#x} to {highest:#x}, not {self.code:#x}"
        return None
