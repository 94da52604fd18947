"""Mutual TLS: who a certificate says its holder is, and the credentials in an identity's folder."""

import hashlib
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from dvnfp.errors import InputError
from dvnfp.formats.names import CLOUD
from dvnfp_proto.transport import CHANNEL_OPTIONS

AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.pem", "cert.pem", "key.pem"
CLIENT_NAME = "client.dvnfp.invalid"
_CURVES = ("secp256r1", "secp384r1")


def daemon_name(daemon: str) -> str:
    """The DNS name in a daemon's certificate. An id is the user's text, so the name has only its digest."""
    if daemon == CLOUD:
        return "cloud.dvnfp.invalid"
    return f"{hashlib.sha256(daemon.encode()).hexdigest()[:40]}.satellite.dvnfp.invalid"


@dataclass(frozen=True)
class Identity:
    folder: Path
    authority: bytes
    certificate: bytes
    key: bytes

    def server_credentials(self) -> grpc.ServerCredentials:
        return grpc.ssl_server_credentials(
            [(self.key, self.certificate)], self.authority, require_client_auth=True
        )

    def channel_arguments(self, daemon: str) -> tuple[grpc.ChannelCredentials, list[tuple[str, Any]]]:
        """Credentials and options for a channel that only that daemon can answer, whatever its address."""
        credentials = grpc.ssl_channel_credentials(self.authority, self.key, self.certificate)
        return credentials, [*CHANNEL_OPTIONS, ("grpc.ssl_target_name_override", daemon_name(daemon))]

    def check_key_type(self) -> None:
        """Raise `InputError` if the key is of a type that gRPC does not offer to sign with.

        gRPC itself would say only that the socket has closed.
        """
        from cryptography import x509  # only a daemon with TLS pays for these
        from cryptography.hazmat.primitives.asymmetric import ec, rsa

        key = x509.load_pem_x509_certificate(self.certificate).public_key()
        kind = (
            key.curve.name
            if isinstance(key, ec.EllipticCurvePublicKey)
            else type(key).__name__.removesuffix("PublicKey")
        )
        if not (isinstance(key, rsa.RSAPublicKey) or kind in _CURVES):
            usable = "RSA, or ECDSA on P-256 or P-384"
            raise InputError(
                f"{self.folder / CERTIFICATE_FILE}: its key is {kind}, which gRPC cannot use; give {usable}"
            )

    def check_name(self, name: str, whose: str) -> None:
        """Raise `InputError` unless the certificate is valid for `name`, and the three files belong together.

        `whose` names the holder in that error. The test is a handshake with itself, since gRPC's own failures
        do not say what is wrong.
        """
        server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
        try:
            server.load_cert_chain(self.folder / CERTIFICATE_FILE, self.folder / KEY_FILE, password="")
            client.load_verify_locations(self.folder / AUTHORITY_FILE)
            ends = (
                client.wrap_bio(down, up, server_hostname=name),
                server.wrap_bio(up, down, server_side=True),
            )
            for end in (*ends, ends[0]):
                try:
                    end.do_handshake()
                except ssl.SSLWantReadError:
                    continue
        except ssl.SSLCertVerificationError as error:
            mismatch = "mismatch" in error.verify_message
            cause = f"it is not that of {whose}" if mismatch else error.verify_message
            raise InputError(f"{self.folder / CERTIFICATE_FILE}: {cause}") from None
        except ssl.SSLError:
            files = f"{AUTHORITY_FILE}, {CERTIFICATE_FILE} and {KEY_FILE}"
            raise InputError(f"{self.folder}: {files} are damaged, or do not belong together") from None


def read_identity(folder: Path, daemon: str | None) -> Identity:
    """Read and check the identity of a satellite or the cloud, or a client's if `daemon` is None."""
    try:
        contents = [(folder / name).read_bytes() for name in (AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE)]
    except OSError as error:
        hint = "name one identity's folder among those that `dvnfp certs` makes"
        raise InputError(f"{error.filename}: cannot read it: {error.strerror}; {hint}") from None
    identity = Identity(folder, *contents)
    if daemon is None:
        identity.check_name(CLIENT_NAME, "a client")
    else:
        identity.check_name(daemon_name(daemon), "the cloud" if daemon == CLOUD else repr(daemon))
    identity.check_key_type()
    return identity


def open_channel(address: str, daemon: str, identity: Identity | None) -> grpc.Channel:
    """Open a client's channel to a daemon.

    It takes answers of any size, because nothing limits a scenario's links.
    """
    credentials, options = identity.channel_arguments(daemon) if identity else (None, list(CHANNEL_OPTIONS))
    options = list((dict(options) | {"grpc.max_receive_message_length": -1}).items())
    if credentials is None:
        return grpc.insecure_channel(address, options)
    return grpc.secure_channel(address, credentials, options)


def open_aio_channel(address: str, daemon: str, identity: Identity | None) -> grpc.aio.Channel:
    if identity is None:
        return grpc.aio.insecure_channel(address, CHANNEL_OPTIONS)
    return grpc.aio.secure_channel(address, *identity.channel_arguments(daemon))
