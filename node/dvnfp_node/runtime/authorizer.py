"""Who may make a call. Without TLS, whoever can connect."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import grpc

from dvnfp.errors import InputError, InvalidPlacement
from dvnfp_proto.tls import CLIENT_NAME, Identity, daemon_name

Call = grpc.aio.ServicerContext[Any, Any]


class CallFailed(Exception):
    """Ends a client's call with this status, whether it came directly or through another satellite."""

    def __init__(self, code: grpc.StatusCode, detail: str) -> None:
        super().__init__(detail)
        self.code = code


class Authorizer:
    def __init__(self, identity: Identity | None) -> None:
        self._uses_tls = identity is not None

    def is_daemon(self, call: Call, daemon: str) -> bool:
        return self._bears(call, daemon_name(daemon))

    @asynccontextmanager
    async def for_clients(self, call: Call) -> AsyncIterator[None]:
        """Refuse the call unless it is a client's, and end it with the fitting status if the block fails."""
        if not self._bears(call, CLIENT_NAME):
            await call.abort(grpc.StatusCode.PERMISSION_DENIED, "this call needs a client's certificate")
        async with refusing_bad_input(call):
            yield

    def _bears(self, call: Call, name: str) -> bool:
        return not self._uses_tls or name.encode() in (call.peer_identities() or ())


@asynccontextmanager
async def refusing_bad_input(call: Call) -> AsyncIterator[None]:
    try:
        yield
    except (InputError, InvalidPlacement) as error:
        await call.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error)[:500])
    except CallFailed as failure:
        await call.abort(failure.code, str(failure)[:500])
