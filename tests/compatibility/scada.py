"""A client of the station's OPC UA server, and certificates for both ends."""

from datetime import UTC, datetime

from asyncua import Client
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa


def client(site):
    """Connect it with `async with`."""
    made = Client(f"opc.tcp://127.0.0.1:{site.ports['opcua']}", timeout=60, watchdog_intervall=60)
    made.session_timeout = 120_000
    return made


def self_signed(name):
    """A certificate that does not expire, and its key."""
    key = rsa.generate_private_key(65537, 2048)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    validity = datetime(2020, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, tzinfo=UTC)
    draft = x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number(), *validity)
    uri = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:{name}")])
    return draft.add_extension(uri, critical=False).sign(key, hashes.SHA256()), key
