"""Best response in a potential game, after Gao, Liu and Kaushik, "Virtual Network Function Placement in
Satellite Edge Computing with a Potential Game Approach" (arXiv 2012.00941).

This is our reading of the idea, and claims no match to that paper's text. The players are a batch's
requests, and all begin unplaced. Each plans with the others' placements as they stand, and the one that gains
most moves. A player prefers any placement to none, and then the least `blended_cost_us`. No player's cost
depends on another, except through what fits. So their sum is a potential: every move lowers it, and the game
ends.
"""

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush

from dvnfp.engines.constellation import Constellation, Settled
from dvnfp.model.placement import blended_cost_us
from dvnfp.model.request import Request
from dvnfp.planners.attempt import NoPlan, Plan

_UNPLACED_US = 1 << 100  # more than any placement can cost


def game(constellation: Constellation, requests: Iterable[Request]) -> Iterator[Settled]:
    for batch in constellation.batches(requests):
        for request, plan in zip(batch, _Game(constellation, batch).equilibrium(), strict=True):
            yield constellation.settle(request, plan, conflicts=0)


class _Game:
    def __init__(self, constellation: Constellation, batch: list[Request]) -> None:
        self._constellation = constellation
        self._batch = batch
        self._plans: dict[int, Plan | NoPlan] = {}  # by player
        self._offers: list[tuple[int, int, Plan]] = []  # a heap, with the greatest gain first

    def equilibrium(self) -> list[Plan | NoPlan]:
        """Play until no player can gain, and return each one's plan. The constellation is left as it was."""
        players = range(len(self._batch))
        while True:
            for player in players:
                self._respond(player)
            if not self._offers:
                break
            while self._offers:
                self._move(*heappop(self._offers)[1:])
        for player in players:
            self._lift(player)
        return [self._plans[player] for player in players]

    def _respond(self, player: int) -> None:
        self._lift(player)
        response, standing = self._constellation.plan(self._batch[player]), self._plans.get(player)
        self._lay(player)
        if isinstance(response, Plan):
            if (gain_us := self._cost_us(player, standing) - self._cost_us(player, response)) > 0:
                heappush(self._offers, (-gain_us, player, response))
        elif not isinstance(standing, Plan):
            self._plans[player] = response

    def _move(self, player: int, response: Plan) -> None:
        """Let the player take its response if that still fits, and otherwise have it plan again.

        A response stands while it fits, because planning all again after each move would cost a batch
        squared.
        """
        self._lift(player)
        if fits := self._constellation.fits(self._batch[player], response):
            self._plans[player] = response
        self._lay(player)
        if not fits:
            self._respond(player)

    def _cost_us(self, player: int, plan: Plan | NoPlan | None) -> int:
        if not isinstance(plan, Plan):
            return _UNPLACED_US
        return blended_cost_us(self._batch[player], plan.placement, plan.delay_us)

    def _lift(self, player: int) -> None:
        if isinstance(plan := self._plans.get(player), Plan):
            self._constellation.give_back(self._batch[player], plan)

    def _lay(self, player: int) -> None:
        if isinstance(plan := self._plans.get(player), Plan):
            self._constellation.take(self._batch[player], plan)
