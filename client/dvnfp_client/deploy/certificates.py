"""The certificates of one constellation: an authority of its own, each daemon's, and a client's."""

import datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dvnfp.errors import InputError
from dvnfp.formats.names import CLIENT, plain_names
from dvnfp.model.topology import Topology
from dvnfp_proto import tls

_PEM = serialization.Encoding.PEM


def write_certificates(folder: Path, topology: Topology, days: int) -> None:
    """Write a folder of TLS files for each daemon, and one for clients, under a new authority.

    The authority's key is not kept, so nobody can add an identity later. Only the user can enter `folder`.
    What is inside is readable, so that a container can mount its own part.
    """
    names = {name: tls.daemon_name(daemon) for daemon, name in plain_names(topology).items()}
    authority_key = ec.generate_private_key(ec.SECP256R1())
    authority = _certificate(None, authority_key, authority_key, days)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(
                f"{folder}: it is not empty, and certificates are never replaced; name a new folder"
            )
        folder.chmod(0o700)
        for name, dns_name in (names | {CLIENT: tls.CLIENT_NAME}).items():
            key = ec.generate_private_key(ec.SECP256R1())
            files = {
                tls.AUTHORITY_FILE: authority,
                tls.CERTIFICATE_FILE: _certificate(dns_name, key, authority_key, days),
                tls.KEY_FILE: key.private_bytes(
                    _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
                ),
            }
            (folder / name).mkdir()
            (folder / name).chmod(0o755)
            for file, content in files.items():
                (folder / name / file).write_bytes(content)
                (folder / name / file).chmod(0o644)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None


def _certificate(
    dns_name: str | None,
    key: ec.EllipticCurvePrivateKey,
    authority_key: ec.EllipticCurvePrivateKey,
    days: int,
) -> bytes:
    """A signed certificate as PEM. With no `dns_name`, it is the authority's own."""
    now, is_authority = datetime.datetime.now(datetime.UTC), dns_name is None
    builder = (
        x509.CertificateBuilder()
        .subject_name(_name("dvnfp authority" if is_authority else "dvnfp member"))
        .issuer_name(_name("dvnfp authority"))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(hours=1))
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()), critical=False
        )
    )
    if dns_name:
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        builder = builder.add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(dns_name)]), critical=False)
    return builder.sign(authority_key, hashes.SHA256()).public_bytes(_PEM)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])
