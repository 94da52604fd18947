"""Where a chain enters and comes out at present, for those who send into it and receive from it."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import grpc

from dvnfp.errors import InputError
from dvnfp.limits import MAX_REMEMBERED
from dvnfp.protocol.entry import RequestKey
from dvnfp.traffic.reports import Report, believed
from dvnfp_client.errors import ClientClosed, ClusterError
from dvnfp_client.remote.connections import Connections
from dvnfp_client.remote.delivery import DeliveryError
from dvnfp_client.remote.merger import Call
from dvnfp_proto.failures import describe, listed
from dvnfp_proto.report_codec import decode_report
from dvnfp_proto.v1 import client_pb2 as pb

_RETRY_S = 0.05  # about the time that a chain takes to heal
_LOOK_EVERY_S = 1  # for a move of a stream's chain. One usually shows sooner, by breaking the stream's call.


class NotRunning(DeliveryError):
    """The chain is down, or those who know it do not answer. It may run again."""

    def __init__(self, message: str, *, has_lapsed: bool) -> None:
        super().__init__(message)
        self.has_lapsed = has_lapsed  # if so, the satellites will say when it is lost


class Locator:
    def __init__(self, connections: Connections, reply_timeout_s: float) -> None:
        self._connections, self._timeout_s = connections, reply_timeout_s
        self._ingresses: dict[RequestKey, str] = {}  # where placements were last seen to enter

    def running(self, key: RequestKey, doing: str = "send into") -> Report:
        """The report of a chain that is running. `doing` says, in an error, what could not be done.

        Raises `InputError` if the chain is unknown or over, and `NotRunning` if it may run again. The last
        ingress is asked first, so that a stream of payloads does not trouble every satellite.
        """
        last = self._ingresses.get(key)
        reports = self._ask([last], key)[0] if last else []
        if not (reports and reports[0].decision.running and _ingress(reports[0]) == last):
            self._ingresses.pop(key, None)
            reports, failures = self._ask(self._connections.members, key)
            if not reports and len(failures) == len(self._connections.members):
                self._connections.poll()  # which says that none answers
            if not reports and failures:
                message = (
                    f"{key.id!r} is unknown to the satellites that answer; {listed(failures)}. "
                    "If it enters at one that does not answer, it is down until that one returns"
                )
                raise NotRunning(message, has_lapsed=False)
            if not reports:
                raise unknown(key.id, key.run)
        if not (decision := (report := believed(reports)).decision).running:
            refusal = f"cannot {doing} {key.id!r}: {decision.why_not_running}"
            raise InputError(refusal) if decision.over else NotRunning(refusal, has_lapsed=True)
        if len(self._ingresses) >= MAX_REMEMBERED:
            self._ingresses.clear()
        self._ingresses[key] = _ingress(report)
        return report

    def has_moved(self, report: Report) -> bool:
        """Whether the chain has moved since this report, or has stopped running."""
        with suppress(InputError, ClusterError):
            latest = self.running(RequestKey(report.run, report.request.id))
            return latest.decision.latest_start_us != report.decision.latest_start_us
        return True

    def has_left_egress(self, report: Report) -> bool:
        """Whether the chain has another egress now, or is over. One that is only down may come back."""
        try:
            latest = self.running(RequestKey(report.run, report.request.id))
        except (InputError, ClusterError) as error:
            return isinstance(error, InputError)
        return latest.decision.spans[-1].placement.egress != report.decision.spans[-1].placement.egress

    def _ask(self, satellites: Iterable[str], key: RequestKey) -> tuple[list[Report], dict[str, str]]:
        """The reports that these satellites have of a request, and why some gave no answer."""
        wire, stubs = pb.LookUpRequest(run=key.run, id=key.id, scope=pb.SCOPE_HERE), self._connections.stubs
        reports, failures = list[Report](), dict[str, str]()
        for satellite, call in [(s, stubs[s].LookUp(wire, self._timeout_s)) for s in satellites]:
            try:
                reports += [decode_report(report) for response in call for report in response.reports]
            except grpc.RpcError as error:
                failures[satellite] = describe(error)
        return reports, failures


@contextmanager
def cancelling(call: Call[Any], is_outdated: Callable[[], bool]) -> Iterator[None]:
    """Cancel a call after the block, or once `is_outdated`: a frozen daemon would not report a move."""

    def watch() -> None:
        with suppress(ValueError):  # the client has been closed
            while not is_over.wait(_LOOK_EVERY_S):
                if is_outdated():
                    call.cancel()

    is_over = threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
        call.cancel()


class Spans:
    """The spans that one end of a stream is to try, for as long as there is hope."""

    def __init__(self, locator: Locator, key: RequestKey, doing: str, down_s: float) -> None:
        self._locator, self._key, self._doing, self._down_s = locator, key, doing, down_s
        self._has_begun = False
        self.is_wanted = True

    def next(self) -> Report:
        """The report of the span to try next. It waits while the chain is down.

        Raises `InputError` only if the chain is unknown or over on the first try; later, `DeliveryError`.
        """
        give_up_s, pause_s = time.monotonic() + self._down_s, _RETRY_S
        time.sleep(_RETRY_S * self._has_begun)
        while True:
            try:
                return self._locator.running(self._key, self._doing)
            except InputError as error:
                raise (DeliveryError(str(error)) if self._has_begun else error) from None
            except ClusterError as error:
                has_lapsed = isinstance(error, NotRunning) and error.has_lapsed
                may_return = has_lapsed or (self._has_begun and time.monotonic() < give_up_s)
                if not (may_return and self.is_wanted) or isinstance(error, ClientClosed):
                    raise
            finally:
                self._has_begun = True
            time.sleep(pause_s := min(_LOOK_EVERY_S, pause_s * 1.5))


def unknown(request_id: str, run: str) -> InputError:
    return InputError(f"no satellite knows a request {request_id!r}" + (f" in run {run!r}" if run else ""))


def _ingress(report: Report) -> str:
    return report.decision.spans[-1].placement.ingress
