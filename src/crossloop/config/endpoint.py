"""The tables that tune one of the simulator's endpoints, and that describe a fault of its link."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from crossloop.config.devices import DEVICES
from crossloop.config.manners.modbus import ModbusManners
from crossloop.config.manners.opcua import OpcuaManners
from crossloop.config.manners.outputs import OutputManners
from crossloop.config.manners.s7 import S7Manners
from crossloop.config.schema import LOWER_CASE, Count, Duration, Integer, Number, PositiveDuration, Table


class EndpointSettings(OutputManners, OpcuaManners, S7Manners, ModbusManners):
    """How the simulator plays one device."""

    delay: Duration = 0.0
    """The time that each request takes."""
    connections: Count | None = None
    """How many clients may be connected at once. By default 16 for S7, as on a CPU 315, and 64 otherwise."""

    def misfits(self, protocol: str) -> dict[str, str]:
        """For each key that was given and means nothing to a device of this protocol, what to tell the user."""
        owners = {
            key: [name for name, table in DEVICES.items() if key in table.endpoint_keys]
            for key in sorted(self.model_fields_set)
        }
        return {
            key: f"applies to {' and '.join(names)} devices, and this one speaks {protocol}"
            for key, names in owners.items()
            if names and protocol not in names
        }


LinkFaultKind = Literal[
    "latency", "lost", "late", "truncated", "corrupt", "fragmented", "error", "silent", "disconnect", "restart", "stop"
]

_CHOOSING = ("probability", "count", "requests")
_KEYS_OF_FAULT: dict[LinkFaultKind, tuple[str, ...]] = {
    "latency": ("delay", "jitter"),
    "lost": _CHOOSING,
    "late": (*_CHOOSING, "delay", "jitter"),
    "truncated": _CHOOSING,
    "corrupt": _CHOOSING,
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
