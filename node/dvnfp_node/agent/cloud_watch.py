"""A gateway's watch on the cloud's daemon, which serves every site."""

import asyncio
import logging
from contextlib import suppress

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import CLOUD
from dvnfp.protocol.events import SiteDown, SiteUp
from dvnfp.protocol.timing import Timing
from dvnfp.scenario import Scenario
from dvnfp_node.agent.driver import Driver, now
from dvnfp_node.agent.links import REDIAL_S
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_proto.failures import describe
from dvnfp_proto.tls import Identity, open_aio_channel

log = logging.getLogger(__name__)

_QUESTION = health_pb2.HealthCheckRequest()


class CloudWatch:
    def __init__(self, driver: Driver, scenario: Scenario) -> None:
        me = driver.agent.satellite
        self.sites = [site for site, gateways in scenario.topology.gateways.items() if me in gateways]
        self.trouble = ""  # why its daemon does not answer
        self._driver = driver
        self._timing = Timing(scenario.protocol)
        self._answers = False
        self._answered_us = 0
        self._cut: set[str] = set()

    def set_cut(self, site: str, *, cut: bool) -> None:
        (self._cut.add if cut else self._cut.discard)(site)
        self._tell()

    async def run(self, cloud: Member | None, identity: Identity | None) -> None:
        """Tell the agent whenever the cloud's daemon begins or stops answering.

        A cluster that has no such daemon only accounts for the cloud, which then never fails.
        """
        if not (cloud and self.sites):
            self._answers = True
            self._tell()
            return await forever()
        while True:
            # A new channel each time, since an old one would back off from a daemon that has restarted.
            async with open_aio_channel(cloud.address, CLOUD, identity) as channel:
                stub, silent_us = health_pb2_grpc.HealthStub(channel), 0
                try:
                    await race(self._until_it_stops(stub), self._ask_at_every_beat(stub))
                except grpc.aio.AioRpcError as error:
                    self.trouble = f"at {cloud.address}: {describe(error)}"
                    is_silent = error.code() is grpc.StatusCode.DEADLINE_EXCEEDED
                    silent_us = (now().steady_us - self._answered_us) * is_silent
            if self._answers:
                log.info("the cloud has stopped answering")
                self._answers = False
                self._tell(silent_us)
            await asyncio.sleep(REDIAL_S)

    async def _until_it_stops(self, stub: health_pb2_grpc.HealthStub) -> None:
        """Wait until the cloud's daemon stops serving. One that dies ends this stream at once."""
        async for reply in stub.Watch(_QUESTION):  # type: ignore[attr-defined]
            if self._answers and reply.status != reply.SERVING:
                return

    async def _ask_at_every_beat(self, stub: health_pb2_grpc.HealthStub) -> None:
        """Check the cloud's health at each heartbeat, since a frozen daemon does not end the watch."""
        beat_s, suspect_s = self._timing.beat_us / 1e6, self._timing.suspect_us / 1e6
        while True:
            reply = None
            with suppress(grpc.aio.AioRpcError):
                reply = await stub.Check(_QUESTION, timeout=suspect_s - beat_s - beat_s)  # type: ignore[attr-defined]
            # It is asked twice, since the first time may have run out while this daemon was held up.
            reply = reply or await stub.Check(_QUESTION, timeout=beat_s)  # type: ignore[attr-defined]
            self._answered_us = now().steady_us
            if reply.status == reply.SERVING and not self._answers:
                log.info("the cloud answers")
                self._answers, self.trouble = True, ""
                self._tell()
            await asyncio.sleep(beat_s)

    def _tell(self, silent_us: int = 0) -> None:
        for site in self.sites:
            is_up = self._answers and site not in self._cut
            self._driver.push(SiteUp(site) if is_up else SiteDown(site, silent_us))
