"""Streams through real daemons, with both ends on threads."""

import threading
from concurrent.futures import Future

from dvnfp_client import DeliveryError
from tests.support import ROOT
from tests.support.build import BRISK, scenario
from tests.support.processes import wait_for

# From a to c by b, or else by d. Only those two and the cloud can compute.
SQUARE = scenario({"a": 0, "b": 4, "c": 0, "d": 4}, "a-b b-c a-d:11 d-c:11", cloud="b d", protocol=BRISK)


def own(*names):
    return {name.lower(): f"{ROOT}/tests/support/functions.py:{name}" for name in names}


def numbered(count, start=0):
    return [b"%d\n" % n for n in range(start, count)]


def in_background(work):
    """On a thread that does not hold up the end of a test that has failed."""

    def run():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    future = Future()
    threading.Thread(target=run, daemon=True).start()
    return future


def streamed(client, request_id, messages, **options):
    sending = in_background(lambda: client.send_stream(request_id, messages, **options))
    received = list(client.receive(request_id, name=options.get("name", "")))
    sending.result(60)
    return received


class Flowing:
    """Numbered lines flow as fast as they can, so some are always under way, until it is finished."""

    def __init__(self, client, request_id, name=""):
        self.sent, self.received, self._finished = 0, [], threading.Event()
        self.sending = in_background(
            lambda: client.send_stream(request_id, self._lines(), name=name, lines=True)
        )
        self.receiving = in_background(
            lambda: any(map(self.received.append, client.receive(request_id, name=name)))
        )
        self.wait_for_more()

    def _lines(self):
        while not self._finished.is_set():
            yield b"%d\n" % self.sent
            self.sent += 1

    def wait_for_more(self):
        """Than could have been under way."""
        count = self.sent
        wait_for(lambda: len(self.received) > count or self.receiving.done())

    def finish(self):
        self._finished.set()
        self.sending.result(60)
        self.receiving.result(60)
        return self.received

    def causes(self):
        """That the sender and the receiver were told."""
        errors = self.sending.exception(60), self.receiving.exception(60)
        assert all(isinstance(error, DeliveryError) for error in errors), errors
        return [str(error).partition("has failed: ")[2] or str(error) for error in errors]


def latest_placement(client, request_id):
    return client.look_up(request_id)[0].decision.spans[-1].placement


def wait_until_off(client, request_id, satellite):
    def is_off():
        decision = client.look_up(request_id)[0].decision
        return decision.running and not any(
            satellite in route for route in decision.spans[-1].placement.routes
        )

    wait_for(is_off)
