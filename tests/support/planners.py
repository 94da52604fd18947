"""A user's planner with a mistake for each of a few ids."""

import sys

from dvnfp import Placement, Viterbi


class Picky:
    def plan(self, request, context):
        print("planning", request.id)
        if request.id == "raises":
            raise RuntimeError("not this one")
        if request.id == "exits":
            sys.exit(3)
        if request.id == "invents":
            return Placement(["moon"], [[request.source[0], "moon"], ["moon", request.destination[0]]])
        return Viterbi().plan(request, context)
