"""An OPC UA server."""

from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from crossloop.config.addresses import parse_node
from crossloop.config.manners.opcua import OpcuaManners
from crossloop.config.protocols.device import Device, Extent, ProjectPath, host_and_port, parse_host
from crossloop.config.schema import LOWER_CASE

_DEFAULT_PORT = 4840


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
    """The one certificate that the server may present."""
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
        if self.security == "none" and len(missing) < len(files):
            raise ValueError('certificates have no effect without security = "sign" or "encrypt"')
        if (self.password_env is not None) + (self.password_file is not None) != (self.user is not None):
            raise ValueError("a login takes `user` and one of `password_env` and `password_file`")
        return self
