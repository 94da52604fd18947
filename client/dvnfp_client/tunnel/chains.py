"""A tunnel's two chains, from when they are placed until they are released."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from dvnfp import InputError, Request
from dvnfp.protocol.entry import RequestKey
from dvnfp_client.errors import ClusterError, RunFailed
from dvnfp_client.remote.client import Client


@dataclass(frozen=True)
class Chains:
    client: Client
    out: str  # the request's id, for the way to the target
    back: str

    def check(self) -> None:
        """Raise `RunFailed` if either chain is over. One that is down may yet heal."""
        for request_id in self.out, self.back:
            try:
                with suppress(ClusterError):
                    self.client._locator.running(RequestKey("", request_id), "go on with")
            except InputError as error:
                raise RunFailed(str(error)) from None


@contextmanager
def placed(client: Client, out: Request, back: Request) -> Iterator[Chains]:
    def release(request_id: str) -> None:
        with suppress(InputError):  # it may never have got to a satellite
            client.release(request_id)

    with ExitStack() as stack:
        for request, way in (out, "to the target"), (back, "back"):
            stack.callback(release, request.id)
            if not (decision := client.submit(request)).running:
                detail = f": {decision.detail}" if decision.detail else ""
                raise RunFailed(f"the chain {way} could not be placed: {decision.why_not_running}{detail}")
        yield Chains(client, out.id, back.id)


def new_name() -> str:
    """A random name for the two streams of one connection."""
    return secrets.token_hex(8)
