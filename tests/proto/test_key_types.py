"""A certificate passes our check just if gRPC can use its key."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from cryptography.hazmat.primitives import serialization as files
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from dvnfp import InputError
from dvnfp_client.deploy.certificates import _certificate
from dvnfp_proto import tls

KEYS = {
    "RSA": lambda: rsa.generate_private_key(65537, 2048),
    "secp256r1": lambda: ec.generate_private_key(ec.SECP256R1()),
    "secp384r1": lambda: ec.generate_private_key(ec.SECP384R1()),
    "secp521r1": lambda: ec.generate_private_key(ec.SECP521R1()),
    "Ed25519": ed25519.Ed25519PrivateKey.generate,
}


def grpc_connects(identity):
    server = grpc.server(ThreadPoolExecutor(1))
    address = f"127.0.0.1:{server.add_secure_port('127.0.0.1:0', identity.server_credentials())}"
    server.start()
    with tls.open_channel(address, "a", identity) as channel:
        code = channel.unary_unary("/no.Such/Call").future(b"", 30).code()
    server.stop(None)
    return code is grpc.StatusCode.UNIMPLEMENTED


@pytest.mark.parametrize("kind", KEYS)
def test_a_key_is_refused_by_name_just_if_grpc_cannot_use_it(kind, tmp_path):
    key, authority = KEYS[kind](), KEYS["secp521r1"]()  # an authority's own key is not restricted
    contents = {
        tls.AUTHORITY_FILE: _certificate(None, authority, authority, 1),
        tls.CERTIFICATE_FILE: _certificate(tls.daemon_name("a"), key, authority, 1),
        tls.KEY_FILE: key.private_bytes(files.Encoding.PEM, files.PrivateFormat.PKCS8, files.NoEncryption()),
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    if grpc_connects(identity := tls.Identity(tmp_path, *contents.values())):
        assert tls.read_identity(tmp_path, "a") == identity
    else:
        with pytest.raises(InputError, match=f"cert.pem: its key is {kind}, which gRPC cannot use"):
            tls.read_identity(tmp_path, "a")
