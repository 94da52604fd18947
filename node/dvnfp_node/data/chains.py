"""What a daemon keeps for each chain that carries data here, and when it lets go of that."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dvnfp.formats.names import spoken
from dvnfp.model.request import Vnf
from dvnfp.protocol.entry import Claim, RequestKey
from dvnfp.protocol.timing import Timing
from dvnfp.vnf_code import Kind
from dvnfp_node.data.classes import ClassInstance, lost
from dvnfp_node.data.instance import FunctionInstance, Instance
from dvnfp_node.data.pacing import Pacer
from dvnfp_node.data.parcel import Parcel
from dvnfp_node.data.programs import ProgramInstance
from dvnfp_node.data.receivers import Receivers
from dvnfp_node.data.stations import Station
from dvnfp_node.runtime.tasks import Background, Changes
from dvnfp_node.vnfs.catalog import Catalog
from dvnfp_node.vnfs.process import VnfFailed
from dvnfp_proto.v1 import data_pb2 as pb

_TEND_EVERY_S = 0.25
_COUNTS_KEPT_S = 60  # after a chain's last data, so that a scrape sees all of them


class Chain:
    def __init__(self) -> None:
        self.streams_entering = 0
        self.rates_kbps: tuple[int, ...] = (0,)  # of its edges, once it has carried data
        self.entered_bytes = self.delivered_bytes = 0
        self.instances: dict[int, Instance] = {}  # by the VNF's place in the chain
        self.receivers = Receivers()
        self.last_failure = ""
        self.users, self.used_s = 0, 0.0
        self._pacers: dict[tuple[int, int], Pacer] = {}

    def pacer(self, edge: int, rate_kbps: int) -> Pacer:
        if (edge, rate_kbps) not in self._pacers:
            self._pacers[edge, rate_kbps] = Pacer(edge, rate_kbps)
        return self._pacers[edge, rate_kbps]


class Chains:
    def __init__(self, station: Station, catalog: Catalog, timing: Timing) -> None:
        self.by_key: dict[RequestKey, Chain] = {}
        self._station, self._catalog, self._timing = station, catalog, timing
        self._background = Background()
        self._changes = Changes()

    @contextmanager
    def using(self, key: RequestKey) -> Iterator[Chain]:
        if (chain := self.by_key.get(key)) is None:
            chain = self.by_key[key] = Chain()
            self._changes.notify()
        chain.users += 1
        try:
            yield chain
        finally:
            chain.users, chain.used_s = chain.users - 1, time.monotonic()

    def instance_for(self, parcel: Parcel, number: int) -> Instance:
        """The instance that runs VNF `number` of the parcel's chain, made if need be.

        The chain must be in use. Raises `VnfFailed` if the VNF names what this daemon lacks.
        """
        claim, vnf, gateway = parcel.claim, parcel.request.vnfs[number], parcel.caller
        if (kind := self._catalog.kind_of(vnf)) is None:
            raise VnfFailed(f"none of that name is there{self._catalog.hint_for(vnf)}")
        known = self.by_key[claim.key].instances.get(number)
        known = known if known and known.vnf == vnf else None
        is_later = known is None or claim.generation > known.claim.generation
        has_state_here = isinstance(known, ClassInstance) and not known.was_taken
        if kind is Kind.CLASS and is_later and (parcel.follows_data or not has_state_here):
            # Had all gone well, the ingress would have sent its state, or word to keep it.
            cause = f"{spoken(self._station.daemon)} has restarted, or did not get it when the chain moved"
            return self.put_class(
                claim, gateway, number, vnf, lost(cause) if parcel.follows_data else pb.State()
            )
        if known is None or (known.is_over and kind is not Kind.CLASS):
            made = ProgramInstance if kind is Kind.PROGRAM else FunctionInstance
            return self._put(number, made(claim, gateway, vnf, self._catalog))
        if is_later:
            known.claim, known.gateway = claim, gateway
        known.held_s, known.is_over = time.monotonic(), known.is_over and not has_state_here
        return known

    def put_class(self, claim: Claim, gateway: str, number: int, vnf: Vnf, state: pb.State) -> Instance:
        return self._put(number, ClassInstance(claim, gateway, vnf, self._catalog, state))

    def usage(self, key: RequestKey) -> pb.GetUsageResponse:
        """What a chain has carried and used here. This is slow, and may be called on another thread."""
        chain = self.by_key.get(key) or Chain()
        usage = pb.GetUsageResponse(entered_bytes=chain.entered_bytes, delivered_bytes=chain.delivered_bytes)
        for number, instance in list(chain.instances.items()):
            if not instance.is_over:
                cpu_s, memory_bytes = instance.processes.usage()
                usage.vnfs.add(
                    vnf=number,
                    cpu_s=cpu_s,
                    memory_bytes=memory_bytes,
                    reserved_cores=self._catalog.cores_for(instance.vnf),
                    reserved_memory_bytes=instance.vnf.memory_mb * 10**6,
                )
        return usage

    async def tend(self) -> None:
        """End each instance with its span, for as long as the daemon runs. With no chain, it sleeps."""
        while True:
            await self._changes.until(lambda: self.by_key)
            await asyncio.sleep(_TEND_EVERY_S)
            asked = {i.claim: i.gateway for i in self._instances() if not i.is_over}
            holdings, now_s = await self._station.holdings(asked), time.monotonic()
            for key, chain in list(self.by_key.items()):
                for number, instance in list(chain.instances.items()):
                    if not self._tend(instance, holdings.get(instance.claim), now_s):
                        del chain.instances[number]
                kept_s = _COUNTS_KEPT_S if chain.entered_bytes or chain.delivered_bytes else 0
                if (
                    not (chain.users or chain.instances or chain.receivers.closed)
                    and now_s - chain.used_s >= kept_s
                ):
                    del self.by_key[key]

    async def until_state_has_left(self) -> None:
        """After a drain, wait until the state of the classes that ran here has been fetched.

        It waits only so long, since nobody fetches the state of a released chain.
        """

        def is_awaited(instance: Instance) -> bool:
            ended_s = time.monotonic() - instance.held_s
            is_unheld = instance.is_over and ended_s < self._timing.reply_us / 1e6
            return isinstance(instance, ClassInstance) and is_unheld and instance.has_something_to_move

        while any(isinstance(instance, ClassInstance) for instance in self._instances()):
            await asyncio.sleep(2 * _TEND_EVERY_S)
            if not any(map(is_awaited, self._instances())):
                return

    def _instances(self) -> Iterator[Instance]:
        return (instance for chain in self.by_key.values() for instance in chain.instances.values())

    def _tend(self, instance: Instance, holding: "pb.Holding.ValueType | None", now_s: float) -> bool:
        """Stop an instance whose claim is no longer held. Returns whether to keep the instance."""
        healing_s, unheld_s = self._timing.stream_down_us / 1e6, now_s - instance.held_s
        instance.forget_streams(now_s - healing_s)
        if holding == pb.HOLDING_HELD:
            instance.held_s = now_s
        elif instance.is_over:
            return isinstance(instance, ClassInstance) and unheld_s < healing_s
        elif holding == pb.HOLDING_GONE or unheld_s > self._timing.stream_resume_us / 1e6:
            self._background.start(instance.stop())
        return True

    def _put(self, number: int, instance: Instance) -> Instance:
        with self.using(instance.claim.key) as chain:
            if number in chain.instances:
                self._background.start(chain.instances[number].stop())
            chain.instances[number] = instance
        return instance
