"""A planner as an engine holds it: which of the optional methods it has, and safe ways to call them."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import TypeVar

from dvnfp.errors import InputError
from dvnfp.limits import MAX_PUBLISHED
from dvnfp.model.frozen import FrozenDict
from dvnfp.model.request import Request
from dvnfp.model.units import s_to_us
from dvnfp.planners.attempt import NoPlan, guarded
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.prices.pricing import Pricing
from dvnfp.planners.situation import Numbers, Situation, check_name
from dvnfp.scenario import Scenario

T = TypeVar("T")

_USUAL_PUBLISH_US = 1_000_000  # a few syncs, so that a number which always changes costs little
_LEAST_INTERVAL_S = 0.05  # about one round trip; nothing could be heard of or moved any sooner


class Overrun(NoPlan):
    """The planner was stopped at its time limit. Another try would only cost that time again."""


class PlanTimer:
    """Bounds the time that a planner takes. This base class is for virtual time, in which it takes none."""

    def run(self, call: Callable[[], T]) -> T | Overrun:
        return call()

    def rest_us(self) -> int:
        """For how long no plan should begin, so that the satellite's other work gets done."""
        return 0


class Participant:
    """A planner as an engine holds it, with safe calls of its optional methods.

    If `on_arrival` or `publish` fails, that is counted and named, and placing goes on.
    """

    def __init__(
        self,
        planner: Planner,
        scenario: Scenario,
        situation: Situation,
        satellite: str | None,
        timer: PlanTimer | None = None,
    ) -> None:
        """`satellite` is None for a controller, whose one planner acts for all."""
        self.timer = timer or PlanTimer()
        self.situation = situation
        self._pricing = (
            Pricing(planner, scenario, satellite) if getattr(planner, "uses_prices", False) else None
        )
        self.planner: Planner = self._pricing or planner
        self.replan_every_us = replan_every_us(planner)
        self._publish_every_us = publish_every_us(planner)
        self._own_observe, self._own_publish = (
            getattr(planner, name, None) for name in ("on_arrival", "publish")
        )
        self.observes = bool(self._pricing or self._own_observe)
        self.publishes = bool(self._pricing or self._own_publish)

    def observe(self, request: Request, context: Context) -> None:
        if self._pricing:
            self._pricing.observe(request, context)
        if self._own_observe:
            self._call("on_arrival", self._own_observe, request, self._priced(context))

    def publish(self, context: Context) -> Numbers | None:
        """The numbers that the planner publishes, and any prices. None if its `publish` failed."""
        own = self._call("publish", self._checked_numbers, context) if self._own_publish else {}
        if not self._pricing or own is None:
            return own
        prices = self._pricing.publish(context)
        return FrozenDict({**own, **prices}) if own else prices

    def publish_in_us(self, satellite: str | None = None) -> int | None:
        """How soon to ask for `publish` again, for that satellite or for all. None if nothing will be due."""
        prices_us = self._pricing and satellite and self._pricing.wait_us(satellite, self.situation.now_us)
        return min([us for us in (self._publish_every_us, prices_us) if isinstance(us, int)], default=None)

    def _checked_numbers(self, context: Context) -> Numbers:
        assert self._own_publish
        numbers = self._own_publish(self._priced(context))
        if not isinstance(numbers, Mapping):
            raise TypeError(f"it should return a dictionary of numbers, not {numbers!r:.60}")
        if len(numbers) > MAX_PUBLISHED:
            raise ValueError(f"it returned {len(numbers):,} numbers, and the most is {MAX_PUBLISHED}")
        for name, number in numbers.items():
            check_name(name)
            if not (isinstance(number, Real) and math.isfinite(number)):
                raise ValueError(f"{name!r} should be a finite number, not {number!r:.60}")
        return FrozenDict({name: float(numbers[name]) for name in sorted(numbers)})

    def _priced(self, context: Context) -> Context:
        return self._pricing.priced(context) if self._pricing else context

    def _call(self, name: str, method: Callable[..., T], *arguments: object) -> T | None:
        result = self.timer.run(lambda: guarded(method, *arguments))
        if isinstance(result, NoPlan):
            self.situation.count_failure(name, result.detail)
            return None
        return result


def replan_every_us(planner: Planner) -> int | None:
    """The interval at which the planner wants `replan` called, if any. Raises `InputError` if invalid."""
    return _interval_us(planner, "replan")


def publish_every_us(planner: Planner) -> int | None:
    """The longest time between calls of the planner's `publish`, if any. Raises `InputError` if invalid."""
    return _interval_us(planner, "publish") or (_USUAL_PUBLISH_US if hasattr(planner, "publish") else None)


def _interval_us(planner: Planner, method: str) -> int | None:
    if (every_s := getattr(planner, name := f"{method}_every_s", None)) is None:
        return None
    if not callable(getattr(planner, method, None)):
        raise InputError(f"it has {name}, and no method {method}")
    if not (isinstance(every_s, int | float) and _LEAST_INTERVAL_S <= every_s < math.inf):
        raise InputError(
            f"{name} should be a number of seconds from {_LEAST_INTERVAL_S}, not {every_s!r:.60}"
        )
    return s_to_us(every_s)
