"""A planner of your own, to try with:

dvnfp compare --planner viterbi --planner examples/roomiest.py:Roomiest
"""

from dvnfp import Context, Placement, Request


class Roomiest:
    """The whole chain on the satellite with the most free memory along the quickest path; else the cloud.

    It never takes a detour, which leaves each satellite's room to the requests that pass it anyway.
    """

    def plan(self, request: Request, context: Context) -> Placement | None:
        for path in context.paths(request)[:1]:
            free_mb = [context.free_memory_mb(satellite) for satellite in path.satellites]
            placement = path.place([free_mb.index(max(free_mb))] * len(request.vnfs))
            if context.fits(request, placement):
                return placement
        return context.cloud_placement(request)
