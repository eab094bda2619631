"""Who we are to an OPC UA server: the certificates of a secure channel, and how a password travels."""

from contextlib import suppress

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from crossloop.config.devices import OpcuaDevice
from crossloop.drivers.driver import LinkError
from crossloop.drivers.opcua.credentials import read_certificate, read_password, read_private_key
from crossloop.errors import InputError

_POLICIES = {
    "basic256sha256": security_policies.SecurityPolicyBasic256Sha256,
    "aes128sha256rsaoaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "aes256sha256rsapss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_CLEAR_TEXT = security_policies.SecurityPolicyNone.URI
_PASSWORD_CIPHERS = (  # the strongest first
    security_policies.SecurityPolicyAes256Sha256RsaPss.URI,
    security_policies.SecurityPolicyAes128Sha256RsaOaep.URI,
    security_policies.SecurityPolicyBasic256Sha256.URI,
    security_policies.SecurityPolicyBasic256.URI,
    security_policies.SecurityPolicyBasic128Rsa15.URI,
)


class LoginClient(Client):  # type: ignore[misc]
    """asyncua's client with a device's credentials. Left alone, it would log in by the first way on offer."""

    def __init__(self, device: OpcuaDevice, timeout: float) -> None:
        super().__init__(device.url, timeout=timeout)
        self.name = self.description = "crossloop"
        self.application_uri = self.product_uri = "urn:crossloop"
        self._device, self._pinned = device, b""
        self._secret: str | None = None
        self._token_policy: ua.UserTokenPolicy = None

    def load_credentials(self) -> None:
        try:
            self._secret = read_password(self._device)
            self._secure()
        except InputError as error:
            raise LinkError(str(error)) from None

    async def log_in(self, session: ua.CreateSessionResult) -> None:
        if self._device.user:
            offer = self.find_endpoint(session.ServerEndpoints, self.security_policy.Mode, self.security_policy.URI)
            self._token_policy = self._choose_token_policy(offer.UserIdentityTokens or [])
            if self._device.security == "none" and self._cipher(self._token_policy) != _CLEAR_TEXT:
                self._encrypt_password_for(session.ServerCertificate or await self._advertised_certificate())
        await self.activate_session(self._device.user, self._secret)

    def server_policy(self, token_type: ua.UserTokenType) -> ua.UserTokenPolicy:
        if (chosen := self._token_policy) is None:
            return super().server_policy(token_type)
        return ua.UserTokenPolicy(chosen.PolicyId, chosen.TokenType, SecurityPolicyUri=self._cipher(chosen))

    async def explain_security(self) -> str | None:
        """A server that dislikes our security just hangs up, so ask it what it offers."""
        device = self._device
        try:
            offers = await Client(device.url, timeout=device.timeout).connect_and_get_server_endpoints()
        except Exception:
            return None
        names = {policy.URI: name for name, policy in _POLICIES.items()}
        modes = {mode: name for name, mode in _MODES.items()}
        offered = {(modes.get(one.SecurityMode), names.get(one.SecurityPolicyUri)): one for one in offers or ()}
        offer = offered.get((device.security, None if device.security == "none" else device.policy))
        if offer is None:
            choices = sorted(
                f"{mode} with {policy or 'a policy that crossloop lacks'}" if mode != "none" else mode
                for mode, policy in offered
                if mode
            )
            return f"the server does not offer this `security` and `policy`, but only: {', '.join(choices)}"
        if device.security != "none" and not (offer.ServerCertificate or b"").startswith(self._pinned):
            return self._another_certificate
        if not device.user and not _of_type(offer.UserIdentityTokens or [], ua.UserTokenType.Anonymous):
            return "the server admits no anonymous user; give `user`, with `password_env` or `password_file`"
        return None

    @property
    def _another_certificate(self) -> str:
        return f"the server presents another certificate than {self._device.server_certificate}"

    def _secure(self) -> None:
        device = self._device
        if not device.server_certificate:
            return
        pinned = read_certificate(device.server_certificate)
        self._pinned = pinned.public_bytes(Encoding.DER)
        if not (device.certificate and device.private_key):
            return
        own, key = read_certificate(device.certificate), read_private_key(device.private_key)
        if own.public_key() != key.public_key():
            raise InputError(f"{device.private_key} is not the key of {device.certificate}")
        with suppress(x509.ExtensionNotFound, IndexError):  # servers demand that the two agree
            names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            self.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        self.security_policy = _POLICIES[device.policy](pinned, own, key, _MODES[device.security])
        self.uaclient.set_security(self.security_policy)

    def _cipher(self, policy: ua.UserTokenPolicy) -> str:
        """A token policy that names no security policy has that of the channel."""
        return str(policy.SecurityPolicyUri or self.security_policy.URI)

    def _choose_token_policy(self, policies: list[ua.UserTokenPolicy]) -> ua.UserTokenPolicy:
        """A password is in clear text only if the server asks for that, and offers no encryption."""
        offered = {self._cipher(policy): policy for policy in _of_type(policies, ua.UserTokenType.UserName)}
        if not offered:
            raise LinkError("the server takes no password with this `security`; change that, or leave out `user`")
        for cipher in _PASSWORD_CIPHERS:
            if cipher in offered:
                return offered[cipher]
        if _CLEAR_TEXT not in offered or (len(offered) > 1 and self._device.security != "encrypt"):
            raise LinkError('the server encrypts passwords in a way that crossloop lacks; try security = "encrypt"')
        if self._device.security == "none" and self._pinned:
            raise LinkError(
                "the server asks for the password in clear text, which `server_certificate` forbids;"
                ' try security = "encrypt"'
            )
        return offered[_CLEAR_TEXT]

    async def _advertised_certificate(self) -> bytes:
        """Without security, a server may give its certificate only in the descriptions of its endpoints."""
        offers = sorted(await self.get_endpoints() or (), key=lambda offer: offer.SecurityMode != _MODES["none"])
        return next((offer.ServerCertificate for offer in offers if offer.ServerCertificate), b"")

    def _encrypt_password_for(self, chain: bytes) -> None:
        if chain and not chain.startswith(self._pinned):
            raise LinkError(self._another_certificate)
        # Its issuers may follow the certificate, whose DER form has its length in the third and fourth bytes.
        certificate = self._pinned or chain[: 4 + int.from_bytes(chain[2:4])]
        try:
            x509.load_der_x509_certificate(certificate)
        except ValueError:
            raise LinkError(
                "the server wants the password encrypted, but presents no certificate to encrypt it for;"
                " give `server_certificate`"
            ) from None
        self.security_policy.peer_certificate = certificate


def _of_type(policies: list[ua.UserTokenPolicy], kind: ua.UserTokenType) -> list[ua.UserTokenPolicy]:
    return [policy for policy in policies if policy.TokenType == kind]
