"""Why a call failed, in a line for people."""

import grpc

_PLAIN_WORDS = {
    "CERTIFICATE_VERIFY_FAILED": "TLS: its certificate is from another authority, or has expired",
    "verification check failed": "TLS: its certificate is another daemon's",
    "WRONG_VERSION_NUMBER": "TLS: it does not use TLS",
    "handshake failed": "TLS: the handshake failed",
    "errors resolving": "its name does not resolve",
    "DNS resolution failed": "its name does not resolve",
}


def listed(failures: dict[str, str]) -> str:
    """The first few causes of failure in one line, each with its satellite."""
    return "; ".join(f"{satellite}: {cause}" for satellite, cause in list(failures.items())[:3])


def describe(error: grpc.RpcError) -> str:
    if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
        return "no answer in time"
    details = " ".join((error.details() or error.code().name).split())
    if error.code() is grpc.StatusCode.UNAVAILABLE:
        for sign, words in _PLAIN_WORDS.items():
            if sign in details:
                return words
    # gRPC puts the operating system's reason, which is the useful part, at the end of a long trail.
    return details.rpartition(": ")[2] if details.startswith("failed to connect") else details[:200]
