"""One try at a plan, on the room that an agent's view shows or on that which is certain."""

from collections.abc import Callable

from dvnfp.model.battery import Battery, within_power
from dvnfp.model.frozen import EMPTY
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Free, OnDemand, Resource
from dvnfp.planners.attempt import NoPlan, Plan
from dvnfp.planners.interface import Context
from dvnfp.planners.participant import Participant
from dvnfp.planners.situation import Numbers, Situation
from dvnfp.planners.snapshot import Move
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.messages import Record
from dvnfp.protocol.owning.publisher import Publisher
from dvnfp.scenario import Scenario


class OnBoard(Situation):
    """What an agent's planner is told. Of other satellites, it is only what the view has heard."""

    def __init__(
        self, satellite: str, scenario: Scenario, view: View, own_battery: Callable[[], Battery | None]
    ) -> None:
        super().__init__(view.timeline, scenario.class_names)
        self._satellite, self._view, self._own_battery = satellite, view, own_battery

    def here(self) -> str:
        return self._satellite

    def heard(self, satellite: str) -> Numbers:
        return record.published if (record := self._view.record_of(satellite)) else EMPTY

    def battery(self, satellite: str) -> Battery | None:
        return self._own_battery() if satellite == self._satellite else self._view.battery(satellite)


class Planning:
    def __init__(
        self, satellite: str, participant: Participant, view: View, publisher: Publisher | None
    ) -> None:
        self.timer = participant.timer
        self._satellite = satellite
        self._participant, self._situation = participant, participant.situation
        self._view = view
        self._publisher = publisher

    def observe(self, request: Request) -> None:
        """Tell the planner of a new request, if it wants to know."""
        if self._participant.observes:
            view = self._view
            context = Context(
                view.finder, OnDemand(view.topology.capacity, view.free()), None, self._situation
            )
            self._participant.observe(view.timeline.located(request, view.common_us), context)
            if self._publisher:
                self._publisher.note_request()

    def viewed(self, request: Request, credit: Amounts) -> Free:
        """The room that a race counts on: all that the view shows, and the `credit` that a move holds."""
        room, topology = self._view.free(), self._view.topology
        if topology.powered:
            room = within_power(room, self._situation.battery, request.end_us)
        if not credit:
            return room
        return lambda r: min(topology.capacity[r], room(r) + credit[r]) if r in credit else room(r)

    def certain(self, request: Request, credit: Amounts, proposed: Amounts) -> Free:
        """The room that a safe attempt counts on, beside what the agent's other safe ones have `proposed`."""
        viewed, agents = self.viewed(request, credit), len(self._view.near)

        def free(resource: Resource) -> int:
            if resource.owner == self._satellite:
                return max(0, viewed(resource) - proposed[resource])
            if resource.name:
                return credit.get(resource, 0)
            # The agents around have lost the same races, and are turning to the same links.
            return max(0, viewed(resource) - agents * proposed[resource])

        return free

    def plan(self, request: Request, free: Free, move: Move | None) -> tuple[Plan | NoPlan, list[str]]:
        """Ask the planner once.

        Returns its plan or why it has none, and the owners whose news could change that.
        """
        consulted = dict[str, None]()  # a set in a repeatable order

        def noted(resource: Resource) -> int:
            consulted[resource.owner] = None
            return free(resource)

        amounts = OnDemand(self._view.topology.capacity, noted)
        snapshot, planner = self._view.snapshot, self._participant.planner
        return snapshot.plan(planner, request, amounts, self._situation, move, self.timer), list(consulted)

    def why_not_quicker(self, request: Request, free: Free, plan: Plan) -> list[str]:
        amounts = OnDemand(self._view.topology.capacity, free)
        return self._view.snapshot.why_not_quicker(request, amounts, self._situation, plan)

    def why_refused(self, plan: Plan, record: Record) -> str:
        """A sentence on why an owner refused the plan, judged by the record that came with the refusal."""
        capacity, owner = self._view.topology.capacity, record.owner
        for resource, used in zip(self._view.topology.owned[owner], record.used, strict=True):
            if plan.usage.get(resource, 0) > max(0, capacity[resource] - used):
                return f"{owner} refused a plan, because others had taken the {resource} first."
        why = "its battery could not power it" if record.charge else "its state had changed meanwhile"
        return f"{owner} refused a plan, because {why}."
