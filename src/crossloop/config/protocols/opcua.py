"""An OPC UA server."""

import re
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from crossloop.config.addresses import parse_node
from crossloop.config.manners.opcua import OpcuaManners
from crossloop.config.protocols.device import Device, Extent, ProjectPath, host_and_port, parse_host
from crossloop.config.schema import LOWER_CASE

_DEFAULT_PORT = 4840
MEMBER_NOT_WRITABLE = (
    "a member cannot be an output: OPC UA writes a structure only whole, which would overwrite its other members;"
    " give the address of the member's own node, or have the server offer one"
)
_MAX_INDEX = 2**31 - 2  # The length of an array is an Int32.
_MAX_MEMBER_LENGTH = 500
_MEMBER = re.compile(r"([^.\[\]]+)(?:\[([0-9]{1,9})\])?")

PartPath = tuple[int | str, ...]
"""The way from a node's value to a number in it: indexes into arrays, and names of members."""


def part_path(index: int | None, member: str | None) -> PartPath:
    """The path that a tag's `index` and `member` give. Raises ValueError with a message for the user."""
    path: list[int | str] = [] if index is None else [index]
    for step in () if member is None else member.split("."):
        if len(member or "") > _MAX_MEMBER_LENGTH or not (match := _MEMBER.fullmatch(step)):
            raise ValueError('should look like "High", "Limits.High" or "Values[2]"')
        path += [match[1]] if match[2] is None else [match[1], int(match[2])]
    return tuple(path)


def part_problems(device: Device, index: int | None, member: str | None, written: bool) -> Iterator[tuple[str, str]]:
    """What is wrong with a tag's `index` and `member`, each with its key."""
    if not isinstance(device, OpcuaDevice):
        given = {"index": index, "member": member}
        yield from ((key, "applies to OPC UA only") for key, value in given.items() if value is not None)
        return
    if index is not None and index > _MAX_INDEX:
        yield "index", f"no array has an index above {_MAX_INDEX}"
    try:
        part_path(index, member)
    except ValueError as error:
        yield "member", str(error)
    if member is not None and written:
        yield "member", MEMBER_NOT_WRITABLE


def _opcua_url(text: str) -> str:
    try:
        url = urlsplit(text.strip())
        sound = url.scheme == "opc.tcp" and url.hostname and url.port != 0
    except ValueError:
        sound = False
    if not sound:
        raise ValueError("should look like opc.tcp://192.168.0.1:4840")
    if "@" in url.netloc:
        raise ValueError("should hold no login; use `user` with `password_env` or `password_file`")
    return url._replace(netloc=host_and_port(parse_host(url.hostname or ""), url.port or _DEFAULT_PORT)).geturl()


class OpcuaDevice(Device):
    protocol_name: ClassVar[str] = "OPC UA"
    driver = "crossloop.drivers.opcua.driver:OpcuaDriver"
    server = "crossloop.sim.servers.opcua:OpcuaServer"
    # BadOutOfMemory, BadResourceUnavailable, BadTimeout, BadTcpServerTooBusy and BadServerTooBusy
    passing_errors = (0x80030000, 0x80040000, 0x800A0000, 0x807D0000, 0x80EE0000)
    error_codes, mirror, subscribes = (0x80000000, 0xFFFFFFFF), (4842, "nsu=urn:crossloop:plant;s={name}"), True
    endpoint_keys = tuple(OpcuaManners.model_fields)

    protocol: Annotated[Literal["opcua"], LOWER_CASE]
    url: Annotated[str, AfterValidator(_opcua_url)]
    security: Annotated[Literal["none", "sign", "encrypt"], LOWER_CASE] = "none"
    """`encrypt` also signs. Both need `certificate`, `private_key` and `server_certificate`."""
    policy: Annotated[Literal["basic256sha256", "aes128sha256rsaoaep", "aes256sha256rsapss"], LOWER_CASE] = (
        "basic256sha256"
    )
    certificate: ProjectPath | None = None
    """Our own certificate, in DER or PEM form."""
    private_key: ProjectPath | None = None
    server_certificate: ProjectPath | None = None
    """The one certificate that the server may present. Without security, the password is encrypted for it alone."""
    user: str | None = None
    password_env: str | None = None
    """The name of the environment variable that holds the user's password."""
    password_file: ProjectPath | None = None
    """The file that holds the user's password."""

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or _DEFAULT_PORT

    @property
    def endpoint(self) -> str:
        return self.url

    def locate(self, text: str, kind: str, size: int, written: bool) -> Extent:
        return parse_node(text), 0, 1

    @staticmethod
    def keys_for(host: str, port: int) -> dict[str, object]:
        return {"url": f"opc.tcp://{host_and_port(host, port)}"}

    def moved(self, host: str, port: int) -> Self:
        return self.model_copy(update={"url": urlsplit(self.url)._replace(netloc=host_and_port(host, port)).geturl()})

    @model_validator(mode="after")
    def _whole_credentials(self) -> Self:
        files = ("certificate", "private_key", "server_certificate")
        missing = [f"`{key}`" for key in files if getattr(self, key) is None]
        if self.security != "none" and missing:
            raise ValueError(f'security = "{self.security}" also needs {" and ".join(missing)}')
        pins_without_login = self.server_certificate and not self.user
        if self.security == "none" and (self.certificate or self.private_key or pins_without_login):
            raise ValueError('certificates have no effect without security = "sign" or "encrypt"')
        if (self.password_env is not None) + (self.password_file is not None) != (self.user is not None):
            raise ValueError("a login takes `user` and one of `password_env` and `password_file`")
        return self
