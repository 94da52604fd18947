"""A whole run on one of the engines that need no daemons."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from functools import partial

from dvnfp.engines.batches import central, rounds
from dvnfp.engines.constellation import Constellation
from dvnfp.engines.game import game
from dvnfp.engines.ground import ground
from dvnfp.errors import InputError, check_choice, located
from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.model.trace import checked_trace
from dvnfp.planners.interface import Planner
from dvnfp.planners.registry import BUILT_IN, check_planner, load_planner
from dvnfp.planners.viterbi import Viterbi
from dvnfp.results.run import Run
from dvnfp.results.run_log import RunLog
from dvnfp.results.slots import Slot, sample_slots
from dvnfp.scenario import Scenario
from dvnfp.simulator.engine import simulate
from dvnfp.simulator.quiet import shortened

ENGINES = {"rounds": rounds, "central": central, "game": game}  # those that decide in no time
ENGINE_NAMES = ("sim", *ENGINES, "ground")


def evaluate(
    scenario: Scenario,
    requests: Iterable[Request],
    *,
    engine: str = "rounds",
    planner: Planner | None = None,
    on_decision: Callable[[Decision], object] = lambda _: None,
) -> Run:
    """Decide every request in this process, with no daemons, and return the run.

    Args:
        scenario: The constellation and its settings.
        requests: The requests, in any order, such as those of `generate_trace` or `read_trace`.
        engine: "rounds", "central" or "game", which decide in no time; "sim", which runs the agents on a
            virtual network; or "ground", which has a controller on the ground on that network.
        planner: A planner object to use in place of the scenario's. On "sim", each satellite gets a deep copy
            of it.
        on_decision: Hears of each request once, as it is first decided.

    Raises:
        InputError: If the engine, the planner or a request is invalid, two requests share an id, or the
            scenario does not suit the engine. Only "sim" and "ground" carry out faults.
        BrokenPromise: If the simulated protocol fails to keep one of its promises.
    """
    run_log = RunLog(checked_trace(requests, scenario.topology), on_decision)
    decide(scenario, run_log, engine, planner)
    return run_log.run()


def decide(scenario: Scenario, run_log: RunLog, engine: str, planner: Planner | None = None) -> None:
    """Decide a run log's requests as `evaluate` does, and write the decisions into that run log."""
    check_choice("engine", engine, ENGINE_NAMES)
    if planner is not None:
        scenario = _recording(scenario, planner)

    def new_planner() -> Planner:
        return load_planner(scenario.planner) if planner is None else planner

    if engine not in ENGINES:
        with shortened(scenario, run_log) as on_short_clock:
            if engine == "sim":
                # Satellites share nothing, so each gets a planner of its own.
                simulate(*on_short_clock, new_planner if planner is None else partial(deepcopy, planner))
            else:
                ground(*on_short_clock, new_planner())
        return
    requests, constellation = run_log.begin(scenario, engine), Constellation(scenario, new_planner(), run_log)
    for settled in ENGINES[engine](constellation, requests):
        run_log.enter(constellation.concluded(settled))


def sample(scenario: Scenario, trace: Iterable[Request], engine: str) -> Sequence[Slot]:
    """`evaluate(...).slots`, for studies of many runs: the batch engines make no decision objects for it."""
    if engine not in ENGINES or scenario.sky or scenario.planner.name not in BUILT_IN:
        return evaluate(scenario, trace, engine=engine).slots
    in_order = sorted(trace, key=lambda request: request.arrival_us)
    settled = ENGINES[engine](Constellation(scenario, load_planner(scenario.planner), RunLog()), in_order)
    return list(sample_slots(scenario, ((request, plan, request.end_us, ()) for request, plan, _ in settled)))


def _recording(scenario: Scenario, planner: Planner) -> Scenario:
    """The scenario with the name by which the run can be repeated."""
    kind = type(planner)
    if isinstance(planner, type) or not callable(getattr(planner, "plan", None)):
        hint = "scenario.with_planner(name=...) takes a name"
        raise InputError(f"planner should be an object with a method plan, not {planner!r:.60}; {hint}")
    with located(f"planner {kind.__qualname__}"):
        check_planner(planner)
    if type(planner) is Viterbi:
        return scenario.with_planner(name="viterbi", beam_width=planner.beam_width, options={})
    return scenario.with_planner(name=f"{kind.__module__}:{kind.__qualname__}")
