"""Algorithm 2, and the Greedy baseline that it reduces to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request, Vnf
from dvnfp.planners.interface import Context
from dvnfp.routing.paths import CandidatePath

Positions = tuple[int, ...]  # where on the path each VNF is
_Beam = list[tuple[int, Positions, int]]

_OPENING = 3


@dataclass(frozen=True)
class Viterbi:
    """The paper's planner (Algorithm 2): the least bandwidth on the quickest path that has room.

    If no candidate path has room, it tries the cloud. `beam_width` is the paper's B: how many partial
    placements the search keeps after each VNF.
    """

    beam_width: int = 4

    def plan(self, request: Request, context: Context) -> Placement | None:
        """A placement on the quickest path with room, or else in the cloud. None if neither fits in time."""
        slack_us = context.slack_us(request)
        for path in context.candidates(request):
            if path.delay_us > slack_us:
                break
            if (positions := self.positions_along(path, request, context)) is not None:
                return path.place(positions)
        return context.cloud_placement(request)

    def positions_along(self, path: CandidatePath, request: Request, context: Context) -> Positions | None:
        """Where on this path to host each VNF, so that the chain fits and uses the least bandwidth.

        Returns an index into `path.satellites` for each VNF, for `path.place`; or None if the search finds no
        fit. It does not test the deadline.
        """
        total, bandwidths, free = request.total, request.bandwidth_kbps, context.free
        read, memories, cpu, memory, links = path.layout
        # Under load most paths are hopeless, and one sum shows it.
        lacking_mb = total.memory_mb
        for resource in memories:
            lacking_mb -= free[resource]
        if lacking_mb > 0:
            return None
        room, count = read(free), len(memories)
        if (
            not total.resources
            and min(room[count : 2 * count]) >= total.memory_mb
            and min(room[:count]) >= total.cpu_millicores
            and (not links or min(room[2 * count :]) >= len(links) * max(bandwidths))
        ):
            return _search_with_room_to_spare(bandwidths, len(links), self.beam_width)
        left, further = list(room), dict[str, list[int]]()
        for name in total.resources:
            places = {satellite: len(left) + n for n, satellite in enumerate(dict.fromkeys(path.satellites))}
            left += [context.free_of(satellite, name) for satellite in places]
            further[name] = [places[satellite] for satellite in path.satellites]
        return _search(request.vnfs, bandwidths, cpu, memory, further, links, left, self.beam_width)


def greedy() -> Viterbi:
    """The Greedy baseline, which puts each VNF on the first satellite that has room.

    That is each stage's cheapest state, so it is `Viterbi` with a beam of one.
    """
    return Viterbi(beam_width=1)


def _search(
    vnfs: Sequence[Vnf],
    bandwidths: Sequence[int],
    cpu: Sequence[int],
    memory: Sequence[int],
    further: Mapping[str, Sequence[int]],
    links: Sequence[int],
    room: list[int],
    beam_width: int,
) -> Positions | None:
    """Search for the VNFs' positions, in a stage for each VNF that keeps the `beam_width` cheapest states.

    A state is the bandwidth cost so far, the positions so far, and the room that they leave. `cpu`,
    `memory` and each of the `further` resources give each position's index into the room, and `links` each
    hop's.
    """
    last = len(links)
    beam: list[tuple[int, Positions, int, list[int]]] = [(0, (), 0, room)]

    for stage, vnf in enumerate(vnfs):
        need_cpu, need_memory, bandwidth = vnf.cpu_millicores, vnf.memory_mb, bandwidths[stage]
        needs = [(further[name], need) for name, need in vnf.resources.items()] if further else ()
        successors = []
        for cost, positions, position, room in beam:
            while True:
                if room[memory[position]] >= need_memory and room[cpu[position]] >= need_cpu:
                    left = room.copy()
                    left[cpu[position]] -= need_cpu
                    left[memory[position]] -= need_memory
                    for places, need in needs:
                        left[places[position]] -= need
                        if left[places[position]] < 0:
                            break
                    else:
                        successors.append((cost, (*positions, position), position, left))
                if position == last or room[links[position]] < bandwidth:
                    break
                room[links[position]] -= bandwidth
                cost += bandwidth
                position += 1
        if not successors:
            return None
        successors.sort()
        beam = successors[:beam_width]

    # The last stage is the destination's access function, which must be at the path's end.
    bandwidth = bandwidths[-1]
    finished = []
    for cost, positions, position, room in beam:
        for link in links[position:]:
            room[link] -= bandwidth
            cost += bandwidth
            if room[link] < 0:
                break
        else:
            finished.append((cost, positions))
    return min(finished)[1] if finished else None


@lru_cache(maxsize=8192)
def _search_with_room_to_spare(bandwidths: tuple[int, ...], hops: int, beam_width: int) -> Positions:
    """`_search` where nothing can run out. Only bandwidths and hops matter then, and they recur."""
    beam = _opening_stages(bandwidths[: min(_OPENING, len(bandwidths) - 1)], hops, beam_width)
    for bandwidth in bandwidths[_OPENING:-1]:
        beam = _next_stage(beam, bandwidth, hops, beam_width)
    return min([(cost + bandwidths[-1] * (hops - at), positions) for cost, positions, at in beam])[1]


@lru_cache(maxsize=4096)
def _opening_stages(bandwidths: tuple[int, ...], hops: int, beam_width: int) -> _Beam:
    """The beam after a chain's first few VNFs. Long chains seldom recur whole, but they begin alike."""
    beam: _Beam = [(0, (), 0)]
    for bandwidth in bandwidths:
        beam = _next_stage(beam, bandwidth, hops, beam_width)
    return beam


def _next_stage(beam: _Beam, bandwidth: int, hops: int, beam_width: int) -> _Beam:
    successors = [
        (cost + bandwidth * (position - at), (*positions, position), position)
        for cost, positions, at in beam
        for position in range(at, hops + 1)
    ]
    successors.sort()
    return successors[:beam_width]
