"""Algorithm 2, and the Greedy baseline that it reduces to."""

from dataclasses import dataclass

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.interface import Context
from dvnfp.planners.paths import Layout

# The bandwidth cost so far, where on the path each VNF so far is, and what that leaves of each resource.
_State = tuple[int, tuple[int, ...], list[int]]


@dataclass(frozen=True)
class Viterbi:
    """The least bandwidth on the quickest path that has room; failing that, the cloud."""

    beam_width: int = 4

    def plan(self, request: Request, context: Context) -> Placement | None:
        free = context.free
        memory_mb = sum([vnf.memory_mb for vnf in request.vnfs])
        for path in context.paths(request):
            layout = path._layout
            # Under load most paths are hopeless, and one sum shows it.
            if sum(map(free.__getitem__, layout.memories)) < memory_mb:
                continue
            positions = self._search(request, layout, [free[resource] for resource in layout.resources])
            if positions is not None:
                return path.place(positions)
        return context.cloud_placement(request)

    def _search(self, request: Request, layout: Layout, room: list[int]) -> tuple[int, ...] | None:
        """One stage for each VNF, keeping the `beam_width` cheapest states of each."""
        cpu, memory, links = layout.cpu, layout.memory, layout.links
        last = len(links)
        beam: list[_State] = [(0, (), room)]

        for vnf, bandwidth in zip(request.vnfs, request.bandwidth_kbps, strict=False):
            need_cpu, need_memory = vnf.cpu_millicores, vnf.memory_mb
            successors: list[_State] = []
            for cost, positions, room in beam:
                position = positions[-1] if positions else 0
                while True:
                    if room[memory[position]] >= need_memory and room[cpu[position]] >= need_cpu:
                        left = room.copy()
                        left[cpu[position]] -= need_cpu
                        left[memory[position]] -= need_memory
                        successors.append((cost, (*positions, position), left))
                    if position == last or room[links[position]] < bandwidth:
                        break
                    room[links[position]] -= bandwidth
                    cost += bandwidth
                    position += 1
            if not successors:
                return None
            successors.sort()
            beam = successors[: self.beam_width]

        # The last stage is the destination's access function, which must be at the path's end.
        bandwidth = request.bandwidth_kbps[-1]
        finished = []
        for cost, positions, room in beam:
            for link in links[positions[-1] if positions else 0 :]:
                room[link] -= bandwidth
                cost += bandwidth
                if room[link] < 0:
                    break
            else:
                finished.append((cost, positions))
        return min(finished)[1] if finished else None


def greedy() -> Viterbi:
    """Each VNF on the first satellite that has room. That is each stage's cheapest state: a beam of one."""
    return Viterbi(beam_width=1)
