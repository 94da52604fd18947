"""One connection, or one client's datagrams: a stream each way, with a sender and a receiver for each."""

import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple

from dvnfp import InputError
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.receiver import Receiver
from dvnfp_client.remote.sender import Sender
from dvnfp_client.tunnel.chains import Chains, new_name


class Way(NamedTuple):
    messages: Iterable[bytes]  # that are to go in
    deliver: Callable[[bytes], object]  # one that has come out
    finish: Callable[[], object]  # after the last


def carry(chains: Chains, out: Way, back: Way, abort: Callable[[], object]) -> Exception | None:
    """Carry both ways through the chains until they have ended. Returns the first failure, if any.

    On a failure it calls `abort`, which must end both ways' messages.
    """

    def receive(request_id: str, way: Way) -> None:
        ends.append(receiver := client._receiver(request_id, "", name))
        if failures:
            receiver.give_up()
        for message in receiver.messages(on_end=way.finish):
            way.deliver(message)

    def send(request_id: str, way: Way) -> None:
        ends.append(sender := client._sender(request_id, "", name, lines=False))
        if not failures:
            sender.send(way.messages)

    def guarded(work: Callable[[str, Way], None], request_id: str, way: Way) -> None:
        try:
            work(request_id, way)
        except (OSError, InputError, ClusterError) as error:
            failures.append(error)
            for end in ends:
                end.give_up()
            abort()

    client, name, failures = chains.client, new_name(), list[Exception]()
    ends: list[Sender | Receiver] = []
    threads = [
        threading.Thread(target=guarded, args=(work, *way), daemon=True)
        for way in ((chains.out, out), (chains.back, back))
        for work in (receive, send)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return failures[0] if failures else None
