"""The simulated OPC UA server admits what the project's devices are set up to present, and nothing else.

The real server's private key is not at hand, so the simulator makes its own certificate unless it is given one.
"""

import ipaddress
import socket
from collections.abc import Sequence
from typing import Any

from asyncua import ua
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from crossloop.config.devices import OpcuaDevice
from crossloop.config.endpoint import EndpointSettings
from crossloop.drivers.opcua.credentials import read_certificate, read_password, read_private_key
from crossloop.sim.servers.opcua_nodes import APPLICATION_URI

_POLICIES = {
    "basic256sha256": "Basic256Sha256",
    "aes128sha256rsaoaep": "Aes128Sha256RsaOaep",
    "aes256sha256rsapss": "Aes256Sha256RsaPss",
}
_MODES = {"sign": "Sign", "encrypt": "SignAndEncrypt"}


class UserManager:
    """It tells asyncua which logins to accept."""

    def __init__(self, devices: Sequence[OpcuaDevice]) -> None:
        self._admitted = [(device.user, read_password(device), _client_certificate(device)) for device in devices]

    def get_user(
        self, _: object, username: str | None = None, password: str | None = None, certificate: bytes | None = None
    ) -> Any:
        # asyncua accepts a channel without security even where none is offered. It has no certificate, and ends here.
        for user, secret, pinned in self._admitted:
            if (username, password) == (user, secret) and (pinned is None or (certificate or b"").startswith(pinned)):
                return User(role=UserRole.User, name=username)
        return None


def secure(server: Any, devices: Sequence[OpcuaDevice], settings: EndpointSettings, host: str) -> bytes | None:
    """Set up an asyncua server. Gives its certificate, if it made one that a client has to pin."""
    policies = dict.fromkeys(_policy(device) for device in devices)
    server.set_security_policy(list(policies))
    tokens = {ua.UserNameIdentityToken if device.user else ua.AnonymousIdentityToken for device in devices}
    server.set_identity_tokens(list(tokens))
    if all(device.security == "none" for device in devices) and not encrypts_passwords(devices, settings):
        return None
    if settings.certificate and settings.private_key:
        server.use_key_pair(read_certificate(settings.certificate), read_private_key(settings.private_key))
        return None
    key = cert_gen.generate_private_key()
    names = [
        x509.UniformResourceIdentifier(APPLICATION_URI),
        x509.DNSName(socket.gethostname()),
        x509.IPAddress(ipaddress.ip_address(host)),
    ]
    uses = [ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, server.name, {}, names, uses)
    server.use_key_pair(certificate, key)
    return bytes(certificate.public_bytes(Encoding.DER))


def encrypts_passwords(devices: Sequence[OpcuaDevice], settings: EndpointSettings) -> bool:
    """A device that pins a certificate without security sends its password in no other way."""
    return settings.encrypt_password or any(one.security == "none" and one.server_certificate for one in devices)


def _policy(device: OpcuaDevice) -> Any:
    name = "NoSecurity" if device.security == "none" else f"{_POLICIES[device.policy]}_{_MODES[device.security]}"
    return ua.SecurityPolicyType[name]


def _client_certificate(device: OpcuaDevice) -> bytes | None:
    return read_certificate(device.certificate).public_bytes(Encoding.DER) if device.certificate else None
