"""Stands in for every device of a project, at its address.

Devices with one host and port, or one serial line, share a `SharedPort`. Those that also have the same Modbus unit, or
the same rack and slot, are one physical device under two names, and share an `Endpoint`.
"""

import asyncio
import ipaddress
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from itertools import count
from pathlib import Path
from pkgutil import resolve_name

from crossloop.config.devices import Device, ModbusDevice
from crossloop.config.endpoint import EndpointSettings
from crossloop.config.tags import Tag
from crossloop.drivers.codec import Codec
from crossloop.errors import InputError
from crossloop.sim.servers import ports
from crossloop.sim.servers.connection import Server
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.store import TagStore

_LOOPBACK = ipaddress.IPv4Address("127.0.0.1")


class Endpoints(Mapping[str, Endpoint], AbstractAsyncContextManager["Endpoints"]):
    """The running endpoints, by the names of their devices."""

    def __init__(self) -> None:
        self.devices: dict[str, Device] = {}
        """The devices as a client on this machine reaches them."""
        self.messages: list[str] = []
        """Where each device is served, for a person."""
        self._by_name: dict[str, Endpoint] = {}
        self._resources = AsyncExitStack()

    def __getitem__(self, device: str) -> Endpoint:
        return self._by_name[device]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def clear(self) -> None:
        """End every fault."""
        for endpoint in self.values():
            endpoint.clear()

    async def close(self) -> None:
        await self._resources.aclose()
        self.clear()

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _serve_tcp(self, devices: Mapping[str, Device], host: str, relocate: bool) -> None:
        name, first = next(iter(devices.items()))
        listener = ports.bind(host, 0 if relocate else first.port, name, self._resources)
        bound, number = listener.getsockname()[:2]
        reached = {"0.0.0.0": str(_LOOPBACK), "::": "::1"}.get(bound, bound)
        server, port = self._port(devices)
        await server.start(first.moved(reached, number))
        self._resources.push_async_callback(server.stop)
        self._resources.push_async_callback(port.close)
        self._resources.callback((await asyncio.get_running_loop().create_server(port.connect, sock=listener)).close)
        for name, device in devices.items():
            changes = server.client_settings(device)
            self.devices[name] = device.moved(reached, number).model_copy(update=changes)
            message = f"{name}: {device.protocol_name} on {device.moved(bound, number).endpoint}"
            moved = device.host not in (bound, "localhost") and _is_loopback(bound) and not relocate
            message += f" (on this machine only, in place of {device.host})" if moved else ""
            self.messages.append(message + "".join(f'; clients need {key} = "{changes[key]}"' for key in changes))

    def _serve_serial(self, devices: Mapping[str, Device], line: ModbusDevice, relocate: bool) -> None:
        first = next(iter(devices))
        real = next(filter(None, (self[name].settings.serial for name in devices)), None)
        if real:
            descriptor, path, changes = ports.open_serial_port(real, line, first, self._resources), real, {}
        else:
            link = None if relocate else Path(line.line)
            descriptor, path = ports.open_pseudo_terminal(link, first, self._resources)
            changes = {"serial": path, "parity": "none"}  # A pseudo-terminal refuses parity.
        self._resources.callback(ports.SerialLine(descriptor, self._port(devices)[1].connect(on_socket=False)).close)
        for name, device in devices.items():
            self.devices[name] = device.model_copy(update=changes)
            message = f"{name}: Modbus RTU on {device.model_copy(update={'serial': path}).endpoint}"
            moved = bool(changes) and path != line.line and not relocate
            self.messages.append(f"{message} (a pseudo-terminal, in place of {line.line})" if moved else message)

    def _port(self, devices: Mapping[str, Device]) -> tuple[Server, ports.SharedPort]:
        speakers = {device.protocol_name: f"'{name}'" for name, device in devices.items()}
        if len(speakers) > 1:
            raise InputError(f"devices {' and '.join(speakers.values())} speak different protocols on the same port")
        endpoints = list(dict.fromkeys(self[name] for name in devices))
        server: Server = resolve_name(endpoints[0].device.server)(endpoints, list(devices.values()))
        return server, ports.SharedPort(server, endpoints)


async def serve(
    devices: Mapping[str, Device],
    tags: Mapping[str, Tag],
    store: TagStore,
    *,
    outputs: Collection[str] = (),
    settings: Mapping[str, EndpointSettings] | None = None,
    bind: str | None = None,
    relocate: bool = False,
    seed: int = 0,
) -> Endpoints:
    """Serve checked devices and tags until the result is closed. If one device cannot be served, none is.

    `outputs` are the tags that a restart puts back to 0. `bind` is the address to listen on in place of loopback.
    `relocate` takes free ports and fresh pseudo-terminals in place of the devices' own.
    """
    endpoints = Endpoints()
    for same in _grouped(devices, lambda device: (_place(device), device.node)):
        first = next(iter(same))
        own = {name: tag for name, tag in tags.items() if tag.device in same}
        codecs = {name: Codec(tag, devices[tag.device]) for name, tag in own.items()}
        chosen = next((settings[name] for name in same if settings and name in settings), EndpointSettings())
        if relocate:
            chosen = chosen.model_copy(update={"serial": None})
        endpoint = Endpoint(same[first], own, codecs, store, outputs, chosen, f"{seed} {first}")
        endpoints._by_name.update(dict.fromkeys(same, endpoint))
    try:
        taken = {(_own_loopback(device), device.port) for device in devices.values()}
        for sharing in _grouped(devices, _place):
            device = next(iter(sharing.values()))
            if isinstance(device, ModbusDevice) and device.serial:
                endpoints._serve_serial(sharing, device, relocate)
            else:
                host = bind or (str(_LOOPBACK) if relocate else _own_loopback(device) or _stand_in(device.port, taken))
                await endpoints._serve_tcp(sharing, host, relocate)
    except BaseException:
        await endpoints.close()
        raise
    return endpoints


def _grouped(devices: Mapping[str, Device], key: Callable[[Device], Hashable]) -> list[dict[str, Device]]:
    groups: dict[Hashable, dict[str, Device]] = {}
    for name, device in devices.items():
        groups.setdefault(key(device), {})[name] = device
    return list(groups.values())


def _place(device: Device) -> Hashable:
    if isinstance(device, ModbusDevice) and device.serial:
        return device.serial
    return _own_loopback(device) or device.host, device.port


def _is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _own_loopback(device: Device) -> str | None:
    """The device's host, if that is this machine. No name is looked up."""
    return device.host if _is_loopback(device.host) else str(_LOOPBACK) if device.host == "localhost" else None


def _stand_in(port: int, taken: set[tuple[str | None, int]]) -> str:
    """A loopback address for a real host. Two PLCs that are both on port 102 need one each."""
    hosts = (str(_LOOPBACK + step) for step in count())
    host = next(host for host in hosts if (host, port) not in taken)
    taken.add((host, port))
    return host
