"""`random`: any placement that fits, as the floor that every planner should beat.

Virne (github.com/GeminiLight/virne) has such a solver, which ranks nodes at random. Ours takes the candidate
paths and the cloud in a random order, and draws the hosts along a path.
"""

import random

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.interface import Context
from dvnfp.planners.viterbi import Viterbi

_DRAWS_A_PATH = 3  # where few of its placements fit, a search finds one sooner than more draws would


class AtRandom:
    def plan(self, request: Request, context: Context) -> Placement | None:
        # Seeded by the request, so that a run repeats, and every satellite would draw alike. The wording is
        # that of the released runs.
        sizes = "cpu_millicores={0.cpu_millicores}, memory_mb={0.memory_mb}, compute_us={0.compute_us}"
        rng = random.Random(f"{request.id} Vnf({sizes.format(request.total)}, function='')")
        options = [*context.paths(request), None]
        rng.shuffle(options)
        for path in options:
            if path is None:
                if placement := context.cloud_placement(request):
                    return placement
            elif (found := Viterbi().positions_along(path, request, context)) is not None:
                places = range(len(path.satellites))
                draws = (path.place(sorted(rng.choices(places, k=len(found)))) for _ in range(_DRAWS_A_PATH))
                return next((draw for draw in draws if context.fits(request, draw)), path.place(found))
        return None
