"""The certificate for `serve --lan`: the user's own, or one from a small authority of the gateway's."""

import ssl
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from ipaddress import IPv4Address, ip_address, ip_network
from pathlib import Path
from socket import AF_INET, SOCK_DGRAM, gethostname, socket

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gateway.common.ids import new_id
from gateway.store.private_files import read_or_create, write_private
from pulsegate.errors import CommandError

# A phone that trusts the authority trusts it for these alone, so its key cannot be used to pose as a website.
_PRIVATE_NETWORKS = [
    ip_network(network)
    for network in (
        "127.0.0.0/8",
        "10.0.0.0/8",
        "172.16.0.0/12",
        "192.168.0.0/16",
        "169.254.0.0/16",
        "100.64.0.0/10",
    )
]
_PRIVATE_NAMES = ("localhost", "local")
_AUTHORITY_DAYS = 3650
_SERVER_DAYS = 800  # Apple's systems refuse more than 825


@dataclass(frozen=True, slots=True)
class Tls:
    context: ssl.SSLContext
    certificate: Path
    key: Path
    authority: Path | None  # what a client must trust, if the gateway made it
    board_authority: str | None = None  # the same in PEM, as a microcontroller can load it


def lan_address() -> str | None:
    """This machine's address on its default route. Connecting a UDP socket sends nothing."""
    try:
        with socket(AF_INET, SOCK_DGRAM) as probe:
            probe.connect(("192.0.2.1", 9))
            return str(probe.getsockname()[0])
    except OSError:
        return None


def local_name() -> str:
    label = "".join(
        char
        for char in gethostname().partition(".")[0].lower()
        if char.isascii() and (char.isalnum() or char == "-")
    )
    return f"{label or 'pulsegate'}.local"


def is_private(address: str) -> bool:
    return any(ip_address(address) in network for network in _PRIVATE_NETWORKS)


def load_tls(certificate: Path, key: Path, authority: Path | None = None) -> Tls:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password=b"")
    except OSError as error:
        raise CommandError(
            f"Cannot use the certificate {certificate} with the key {key}: {error.strerror}. "
            "Both must be PEM files that belong together, and the key must have no password."
        ) from None
    return Tls(context, certificate, key, authority)


def make_tls(folder: Path, addresses: list[str]) -> Tls:
    """The authority is made once. The server's certificate is made at each start, for today's addresses."""
    fresh = ec.generate_private_key(ec.SECP256R1())
    pem = read_or_create(
        folder / "authority.pem",
        _key_pem(fresh) + _pem(_authority(fresh, _name(f"Pulsegate authority {new_id()[:6]}"))),
    ).encode()
    authority, signer = x509.load_pem_x509_certificate(pem), serialization.load_pem_private_key(pem, None)
    assert isinstance(signer, ec.EllipticCurvePrivateKey)
    write_private(folder / "ca.crt", _pem(authority))
    key = ec.generate_private_key(ec.SECP256R1())
    names: list[x509.GeneralName] = [x509.DNSName("localhost"), x509.DNSName(local_name())]
    names += [x509.IPAddress(IPv4Address(each)) for each in {"127.0.0.1", *addresses} if is_private(each)]
    certificate = (
        _builder(_name("Pulsegate gateway"), authority.subject, key, _SERVER_DAYS)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
        .sign(signer, hashes.SHA256())
    )
    write_private(folder / "server.pem", _key_pem(key) + _pem(certificate))
    tls = load_tls(folder / "server.pem", folder / "server.pem", folder / "ca.crt")
    # Mbed TLS, which an ESP32 uses, refuses a certificate whose name constraints are marked critical.
    return replace(tls, board_authority=_pem(_authority(signer, authority.subject, critical=False)))


def _authority(
    key: ec.EllipticCurvePrivateKey, name: x509.Name, *, critical: bool = True
) -> x509.Certificate:
    permitted = [*map(x509.DNSName, _PRIVATE_NAMES), *map(x509.IPAddress, _PRIVATE_NETWORKS)]
    signs_certificates = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    return (
        _builder(name, name, key, _AUTHORITY_DAYS)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(signs_certificates, critical=True)
        .add_extension(x509.NameConstraints(permitted, None), critical=critical)
        .sign(key, hashes.SHA256())
    )


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    start = datetime.now(UTC) - timedelta(days=1)
    return x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), start, start + timedelta(days=days)
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _pem(certificate: x509.Certificate) -> str:
    return certificate.public_bytes(serialization.Encoding.PEM).decode()


def _key_pem(key: ec.EllipticCurvePrivateKey) -> str:
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return key.private_bytes(*form).decode()
