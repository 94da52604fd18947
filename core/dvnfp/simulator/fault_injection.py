"""Every fault that the simulator can inject: into satellites, links, the cloud and the controller."""

from functools import partial

from dvnfp.faults import Fault
from dvnfp.protocol.events import ChangeAsked, DrainAsked, LinkDown
from dvnfp.protocol.memory import Writes
from dvnfp.simulator.network import Network


class VirtualNetwork(Network):
    """A simulated network that can be broken. Each fault notes its time in `disturbed_us`."""

    def inject(self, fault: Fault) -> None:
        part = fault.part(self.scenario.topology)
        if part.kind == "cloud":
            self._inject_at_cloud(fault)
        elif part.kind == "cloud_link":
            self._disturb()
            cut = self._cloud.cut_links
            (cut.add if fault.action == "cut" else cut.discard)((part.names[0], part.names[1]))
            self._tell_of_sites(part.names[0])
        elif fault.action == "change":
            self._disturb()
            for resource in fault.link_in(self.scenario.topology).resources:
                self.step(resource.owner, [ChangeAsked(resource.peer, fault.bandwidth_kbps, fault.delay_us)])
        elif part.kind == "controller":
            self._controller.inject(fault, self.now_us)
        else:
            getattr(self, fault.action)(*(fault.link or [fault.satellite]))

    def kill(self, satellite: str, *, silently: bool = False) -> None:
        """End a satellite's process, if it is up.

        A dead process closes its streams. With `silently` it leaves them hanging, as on a loss of power.
        """
        host = self.hosts[satellite]
        if host.agent is None:
            return
        self._disturb()
        host.agent, host.backlog, host.unwritten, host.alarm_us = None, None, Writes(), None
        host.once_drained = None
        self._cloud.forget(satellite)
        for observer in self.observers:
            observer.died(satellite)
        for neighbour in self.scenario.topology.hops[satellite]:
            if self._disconnect(satellite, neighbour) and not silently:
                self.step(neighbour, [LinkDown(satellite)])

    def stop(self, satellite: str) -> None:
        """Have a satellite drain and then exit, as on SIGTERM."""
        if self.hosts[satellite].agent:
            self._disturb()
            self.hosts[satellite].once_drained = partial(self._exit, satellite)
            self.step(satellite, [DrainAsked(to_stop=True)])

    def drain(self, satellite: str) -> None:
        self._disturb()
        self.step(satellite, [DrainAsked()])

    def undrain(self, satellite: str) -> None:
        self._disturb()
        self.step(satellite, [DrainAsked(undo=True)])

    def start(self, satellite: str) -> None:
        self._exit(satellite)
        if self.hosts[satellite].agent is None:
            self._disturb()
            self._boot(satellite)
            for neighbour in self.scenario.topology.hops[satellite]:
                self._redial(satellite, neighbour)

    def pause(self, satellite: str) -> None:
        host = self.hosts[satellite]
        if host.agent and host.backlog is None:
            self._disturb()
            host.backlog, host.alarm_us = [], None

    def resume(self, satellite: str) -> None:
        host = self.hosts[satellite]
        if (backlog := host.backlog) is not None:
            self._disturb()
            host.backlog = None
            # Its timer may fire before it reads anything, or after.
            split = self._rng.randint(0, len(backlog))
            self.step(satellite, backlog[:split])
            self.step(satellite, backlog[split:])

    def cut(self, a: str, b: str) -> None:
        """Take a link down until it is mended. Both ends notice at once."""
        self._disturb()
        self._cut.add(frozenset((a, b)))
        self._close(a, b)

    def mend(self, a: str, b: str) -> None:
        self._disturb()
        self._cut.discard(frozenset((a, b)))
        self._connect(a, b)

    def reset(self, a: str, b: str) -> None:
        """Break a link's stream, which is then dialled again."""
        if b in self.hosts[a].streams:
            self.cut(a, b)
            self._cut.remove(frozenset((a, b)))
            self._redial(a, b)

    def stall(self, sender: str, receiver: str, until_us: int) -> None:
        """Hold up all that goes from `sender` to `receiver` until `until_us`. Nobody is told."""
        self._disturb(until_us)
        if stream := self.hosts[sender].streams.get(receiver):
            stream.clear_us = max(until_us, stream.clear_us)
            stream.stalled_us = max(until_us, stream.stalled_us)
        else:
            self._stalls_us[sender, receiver] = max(
                until_us, self._stalls_us.get((sender, receiver), until_us)
            )

    def _exit(self, satellite: str) -> None:
        if self.hosts[satellite].once_drained:
            self.kill(satellite)

    def _inject_at_cloud(self, fault: Fault) -> None:
        self._disturb()
        gateways = list(dict.fromkeys(link.satellite for link in self.scenario.topology.cloud_links))
        for gateway in gateways:
            self._touch(gateway)
        self._cloud.inject(fault, self.now_us)
        for gateway in gateways:
            self._tell_of_sites(gateway)
            self.at(self.now_us + self._cloud.suspect_us, partial(self._tell_of_sites, gateway))

    def _disturb(self, until_us: int | None = None) -> None:
        self.disturbed_us = max(self.now_us, until_us or self.now_us, self.disturbed_us or self.now_us)
