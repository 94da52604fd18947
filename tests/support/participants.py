"""Planners that use the optional methods. Each tells what it saw by counting, which works on daemons too."""

import math

from dvnfp import Placement, Viterbi


class Witness(Viterbi):
    def __init__(self, weight=1):
        object.__setattr__(self, "weight", weight)

    def on_arrival(self, request, context):
        context.count(f"observed {request.id} of class {request.traffic_class or 'none'}")

    def publish(self, context):
        return {"cpu": context.free_cpu_millicores(context.here) / 1000, "name": ord(context.here[0])}

    def plan(self, request, context):
        context.count("weight", self.weight)
        if request.arrival_us <= context.now_us < request.arrival_us + 1_000_000:
            context.count(f"{request.id} planned in time at {context.here}")
        for satellite in context.topology.ids:
            if (heard := context.heard(satellite)) and heard["name"] == ord(satellite[0]):
                context.count(f"{request.id} heard that {satellite} has {heard['cpu']:g}")
        return super().plan(request, context)


class Shuttle:
    """On the line a - b, it moves the one VNF to the other satellite whenever it is asked."""

    def __init__(self, replan_every_s=1):
        self.replan_every_s = replan_every_s

    def plan(self, request, context):
        return Placement(("a",), (("a",), ("a", "b")))

    def replan(self, request, current, context):
        context.count(str(context.cause))
        return (
            self.plan(request, context)
            if current.hosts == ("b",)
            else Placement(("b",), (("a", "b"), ("b",)))
        )


class Keeping(Viterbi):
    replan_every_s = 1

    def replan(self, request, current, context):
        context.count(str(context.cause))
        return current


class Faulty(Viterbi):
    replan_every_s = 1

    def __init__(self, how):
        object.__setattr__(self, "how", how)

    def publish(self, context):
        many = {str(n): n for n in range(33)}
        return {"many": many, "nan": {"x": math.nan}, "text": {"x": "1"}, "list": [1]}.get(self.how, {})

    def replan(self, request, current, context):
        if self.how == "raises":
            raise LookupError("no such thing")
        return Placement(("b",), (("b",), ("b",))) if self.how == "invalid" else None
