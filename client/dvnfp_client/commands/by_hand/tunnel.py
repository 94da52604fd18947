"""`tunnel`: unchanged clients and servers, through a chain each way."""

import secrets
import signal
import socket
import threading
from contextlib import ExitStack, suppress
from typing import Annotated

from typer import Option

from dvnfp import InputError, Request
from dvnfp.errors import located
from dvnfp.formats.cluster_file import split_address
from dvnfp.formats.trace_file import parse_request
from dvnfp.model.units import plain_id
from dvnfp_client.commands import options as o
from dvnfp_client.commands.by_hand.requests import Satellites, Vnfs, end_fields, vnf_fields
from dvnfp_client.errors import RunFailed
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display
from dvnfp_client.tunnel.chains import placed
from dvnfp_client.tunnel.tcp import serve_tcp
from dvnfp_client.tunnel.udp import serve_udp

_CHECK_EVERY_S = 1


def tunnel(
    cluster: o.Cluster,
    source: Satellites,
    destination: Satellites,
    bandwidth_mbps: Annotated[float, Option(metavar="N", help="For each way.")],
    listen: Annotated[
        str, Option(metavar="[HOST:]PORT", help="Where clients connect. Default host: 127.0.0.1.")
    ],
    to: Annotated[str, Option(metavar="[HOST:]PORT", help="The target, which this process connects to.")],
    udp: Annotated[bool, Option("--udp", help="Carry datagrams, and not connections.")] = False,
    vnf: Vnfs = None,
    return_vnf: Annotated[
        list[str] | None,
        Option(metavar="CPU,GB,MS[,FUNCTION]", help="One for each VNF on the way back. Default: as --vnf."),
    ] = None,
    tunnel_id: Annotated[
        str | None,
        Option("--id", metavar="ID", help="Its chains are ID-out and ID-back. Default: a new one."),
    ] = None,
) -> None:
    """Carry TCP or UDP from a local port to a target, through a chain each way, until interrupted."""

    def chain(way: str, ends: list[object], vnfs: list[dict[str, object]]) -> Request:
        fields = {"id": f"{name}-{way}", "source": ends[0], "destination": ends[1], "vnfs": vnfs}
        return parse_request(fields | {"bandwidth_mbps": [bandwidth_mbps] * (len(vnfs) + 1)})

    def note(failure: str) -> None:
        if not is_ending.is_set():  # the release fails every connection, and that is no news
            display.note(failure)

    is_ending = threading.Event()
    if not bandwidth_mbps > 0:
        raise InputError(f"--bandwidth-mbps should be above 0, not {bandwidth_mbps:g}")
    name = plain_id(tunnel_id) if tunnel_id else f"tunnel-{secrets.token_hex(4)}"
    ends, vnfs = (
        [end_fields("--source", source), end_fields("--destination", destination)],
        [*map(vnf_fields, vnf or ())],
    )
    out = chain("out", ends, vnfs)
    back = chain("back", ends[::-1], [vnf_fields(text, "--return-vnf") for text in return_vnf or ()] or vnfs)
    target, serve = _address("--to", to), serve_udp if udp else serve_tcp
    # A terminal that closes must not leave the chains placed.
    signal.signal(signal.SIGHUP, signal.default_int_handler)
    with _listener(listen, udp=udp) as listener, Client(cluster) as client, suppress(KeyboardInterrupt):
        if tunnel_id and (client.look_up(out.id, run="") or client.look_up(back.id, run="")):
            raise InputError(f"--id: {name!r} is in use, or was within the retry window; choose another")
        with placed(client, out, back) as chains, ExitStack() as ending:
            ending.callback(is_ending.set)
            serving = threading.Thread(target=serve, args=(listener, target, chains, note), daemon=True)
            serving.start()
            here, there = _written(*listener.getsockname()[:2]), _written(*target)
            ids = f"The chains are {out.id} and {back.id}"
            display.note(f"Listening on {here}, for {there}. {ids}. Ctrl-C releases them.")
            while serving.is_alive():
                serving.join(_CHECK_EVERY_S)
                chains.check()
            raise RunFailed(f"it can no longer listen on {here}")


def _address(flag: str, text: str) -> tuple[str, int]:
    with located(flag):
        host, port = split_address(f"127.0.0.1:{text.lstrip(':')}" if text.lstrip(":").isdecimal() else text)
        try:
            host.encode("idna")
        except UnicodeError:
            raise InputError(f"{host!r} is not the name of a host") from None
    return host.strip("[]"), port


def _written(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _listener(text: str, *, udp: bool) -> socket.socket:
    host, port = _address("--listen", text)
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not udp:
            return socket.create_server(address, family=family)
        listener = socket.socket(family, socket.SOCK_DGRAM)
        listener.bind(address)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"--listen: cannot listen on {host}:{port}: {cause}") from None
    return listener
