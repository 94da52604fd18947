"""A planner that gives urgent requests the quickest way, and keeps bulk ones off dark or low batteries.

Ten seeds at each value of its option, beside the paper's planner, and then once on daemons:

    dvnfp compare examples/sunward.toml --engine sim --planner viterbi \\
        --planner examples/sunward.py:Sunward --vary planner.options.caution_ms=0,100,1000
    dvnfp run examples/sunward.toml --planner examples/sunward.py:Sunward
"""

from dvnfp import Context, Placement, Request, Viterbi


class Sunward:
    def __init__(self, caution_ms: float = 100) -> None:
        self.caution_us = 1000 * caution_ms  # the delay that it would accept to avoid an eclipse

    def publish(self, context: Context) -> dict[str, float]:
        return {"charge": round(context.charge(context.here) or 0, 2)}

    def plan(self, request: Request, context: Context) -> Placement | None:
        if request.traffic_class == "urgent":
            return Viterbi().plan(request, context)
        choices = []
        for path in context.paths(request):
            for position, host in enumerate(path.satellites):
                if context.fits(request, placement := path.place([position] * len(request.vnfs))):
                    cost_us = path.delay_us + self.caution_us * self.risk(host, request, context)
                    choices.append((cost_us, placement))
        if not choices:
            context.count("chains that no one satellite could take")
            return Viterbi().plan(request, context)
        return min(choices, key=lambda choice: choice[0])[1]

    def risk(self, host: str, request: Request, context: Context) -> float:
        """The share of the request's life that the host will spend in the dark, plus its discharge."""
        step_us = ((request.end_us or context.now_us) - context.now_us) // 4
        dark = [not context.sunlit(host, context.now_us + n * step_us) for n in range(5)]
        return sum(dark) / len(dark) + 1 - context.heard(host).get("charge", 1)
