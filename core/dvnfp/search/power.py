"""What some schedules have besides: batteries, a named resource, and a planner that speaks and replans."""

import random
from dataclasses import dataclass, replace
from typing import Any

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.baselines.at_random import AtRandom
from dvnfp.planners.interface import Context
from dvnfp.planners.viterbi import Viterbi

_RESOURCE = "gpu"
_CPU_W = 10


def with_power(fields: dict[str, Any], rng: random.Random, *, roomy: bool) -> dict[str, Any]:
    """A scenario's keys, with batteries and a named resource added.

    Unless it is `roomy`, a few seconds of full load reach a battery's floor.
    """
    scale = 100 if roomy else 1
    gpus = [scale * rng.choice((1, 2, 4) if roomy else (0, 1, 2, 4)) for _ in range(12)]
    if "shell" in fields:
        fields = fields | {"shell": fields["shell"] | {"resources": {_RESOURCE: gpus}}}
    else:
        satellites = [
            s | {"resources": {_RESOURCE: n}} for s, n in zip(fields["satellites"], gpus, strict=False)
        ]
        fields = fields | {"satellites": satellites}
    orbit_s_a_second = fields["sky"]["time_scale"] if "sky" in fields else 1
    usable_wh = rng.choice((1, 3, 10)) * 2 * _CPU_W * orbit_s_a_second / 3600
    floor = rng.choice((0, 0.5, 0.7))
    idle_w = rng.choice((0, 0.1))
    power = {
        "solar_w": scale**2 * (1 + _CPU_W * rng.choice((1, 1, 2, 3)) - (not roomy) * rng.choice((0, 0, 5))),
        "idle_w": idle_w,
        "cpu_w": _CPU_W,
        "battery_wh": round(scale**3 * (usable_wh + 2 * idle_w * ("sky" in fields)) / (1 - floor), 3),
        "floor": floor,
    }
    return fields | {"power": power}


def with_needs(request: Request, rng: random.Random) -> Request:
    vnfs = [replace(vnf, resources={_RESOURCE: 1000 * rng.choice((0, 0, 1))}) for vnf in request.vnfs]
    return replace(request, vnfs=tuple(vnfs), traffic_class=rng.choice(("", "urgent")))


@dataclass(frozen=True)
class RandomMover:
    """A planner that moves half of the placements that it is asked about, to no purpose.

    It also publishes its charge.
    """

    replan_every_s: float

    def plan(self, request: Request, context: Context) -> Placement | None:
        return Viterbi().plan(request, context)

    def replan(self, request: Request, current: Placement, context: Context) -> Placement | None:
        salted = replace(request, id=f"{request.id} {context.now_us}")
        return AtRandom().plan(salted, context) if random.Random(salted.id).random() < 0.5 else current

    def publish(self, context: Context) -> dict[str, float]:
        return {"charge": round(context.charge(context.here) or 0, 1)}
