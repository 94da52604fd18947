"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dvnfp.engines import evaluate
from dvnfp.errors import InputError, located
from dvnfp.files.sites_file import read_sites
from dvnfp.formats.scenarios.reader import load_scenario
from dvnfp.formats.trace_file import open_trace
from dvnfp.model.trace import Trace as Requests
from dvnfp.orbits.settings import SHORTEST_STEP_S
from dvnfp.planners.registry import BUILT_IN, chosen_planner, load_planner, options_taken
from dvnfp.scenario import Scenario
from dvnfp.traffic.own_traces import named_function, trace_from
from dvnfp.traffic.reports import Report
from dvnfp.traffic.workload import drawn_trace
from dvnfp.vnf_code import VnfCode, kinds_of
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display, sky_notes

ENGINE_NAMES = ("live", *evaluate.ENGINE_NAMES)

ScenarioName = Annotated[
    str, Argument(metavar="[SCENARIO]", help="A preset's name, or a scenario, orbit or graph file.")
]
Cluster = Annotated[Path, Option(envvar="DVNFP_CLUSTER", metavar="FILE", help="Where the daemons are.")]
PlannerName = Annotated[
    str | None,
    Option(metavar="NAME", help=f"{', '.join(BUILT_IN)}, an entry point, FILE.py:Class or WEIGHTS.npz."),
]
LinkDelays = Annotated[
    bool | None,
    Option("--link-delays/--no-link-delays", help="Whether daemons emulate them. Default: the scenario's."),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="A new folder for the results. Default: one in runs/.")
]
Trace = Annotated[
    Path | None, Option(metavar="FILE", help="Play these requests, or those of a function, FILE.py:name.")
]
Seed = Annotated[
    int | None, Option(metavar="N", help="For the traffic, and for the choice among covering agents.")
]
Rate = Annotated[float | None, Option(metavar="N", help="Mean requests a slot.")]
Slots = Annotated[int | None, Option(metavar="N", help="How many slots have arrivals.")]
WarmUp = Annotated[
    int | None,
    Option(min=0, metavar="SLOTS", help="Leave the requests of the first slots out of the figures."),
]
Continuous = Annotated[bool, Option("--continuous", help="Spread each slot's arrivals over it.")]
Batch = Annotated[int | None, Option(metavar="M", help="One batch of M requests, and no slots.")]
WithBound = Annotated[bool, Option("--bound", help="For a batch: show the gap to a bound on the optimum.")]
Sites = Annotated[
    Path | None, Option(metavar="FILE", help="With orbits: the places that have users, as CSV or GeoJSON.")
]
TimeScale = Annotated[float | None, Option(metavar="N", help="With orbits: how many times faster they run.")]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="How many processes. Default: one a core.")]
Functions = Annotated[
    list[str] | None,
    Option(
        "--function",
        metavar="NAME=FILE.py:name",
        help="A function or a class, for VNFs to name; may be repeated.",
    ),
]
Programs = Annotated[
    list[str] | None,
    Option("--program", metavar="NAME=COMMAND", help="A program, likewise; may be repeated."),
]
CpuScale = Annotated[
    float | None,
    Option(metavar="N", help="Real cores for a reserved CPU. Default: the largest satellite is the machine."),
]
LimitFunctions = Annotated[
    bool,
    Option("--limit-functions", help="Hold plain functions to their reservations, as classes and programs."),
]
StreamName = Annotated[
    str, Option(metavar="TEXT", help="The stream's name, if the chain carries several at once.")
]
Run = Annotated[str | None, Option(metavar="ID", help="Its run, if several have a request of that id.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON, and no tables.")]
Probe = Annotated[bool, Option("--probe", help="Measure each placement's delay, by sending through it.")]
PerProcess = Annotated[
    int, Option(min=1, metavar="N", help="Satellites in each process, each with its own ledger and address.")
]
Dashboard = Annotated[bool, Option("--dashboard", help="Serve the dashboard meanwhile, on a free port.")]
Tls = Annotated[
    Path | None, Option(metavar="DIR", help="Use mutual TLS, with what `dvnfp certs` made there.")
]


def one_run(request_id: str, known: list[Report]) -> Report | None:
    """Of the runs that have a request of that id, the one in which it is placed, or else the latest."""
    placed = [report for report in known if not report.decision.over]
    if len(placed) > 1:
        runs = ", ".join(repr(report.run) for report in placed)
        raise InputError(f"{request_id!r} is placed in the runs {runs}; choose one with --run")
    return (placed or known)[-1] if known else None


def run_of(client: Client, request_id: str, run: str | None) -> str:
    known = one_run(request_id, client.look_up(request_id, run=run))
    return known.run if known else run or ""


def own_code(
    functions: list[str] | None, programs: list[str] | None, cpu_scale: float | None, limit_functions: bool
) -> VnfCode:
    """The VNF code that the flags name, after checking that its functions load."""
    code = VnfCode.from_flags(functions, programs, cpu_scale, limit_functions=limit_functions)
    kinds_of(code.functions)
    return code


def flown_scenario(
    name: str, planner: str | None, link_delays: bool | None, time_scale: float | None = None
) -> Scenario:
    """The scenario as the flags change it, with a planner that is known to load."""
    scenario = chosen_planner(introduced_scenario(name, time_scale), planner)
    if planner in BUILT_IN:  # a baseline, for a scenario whose options are another planner's
        options, taken = scenario.planner.options, options_taken(scenario.planner)
        if others := [key for key in options if key not in taken]:
            display.note(f"{planner} has no option {' or '.join(map(repr, others))}, and runs without.")
        scenario = scenario.with_planner(options=taken)
    load_planner(scenario.planner)
    return scenario.with_protocol(link_delays=link_delays)


def introduced_scenario(name: str, time_scale: float | None) -> Scenario:
    """Load a scenario at this time scale, and tell the user what its orbits came to."""
    scenario = at_time_scale(load_scenario(name), time_scale)
    for line in sky_notes.brief(scenario):
        display.note(line)
    return scenario


def at_time_scale(scenario: Scenario, time_scale: float | None) -> Scenario:
    """The scenario at this time scale, with longer steps if its own would come too fast."""
    step_s = None
    if time_scale and scenario.sky and time_scale * SHORTEST_STEP_S > scenario.sky.settings.step_s:
        step_s = time_scale * SHORTEST_STEP_S
    with located("--time-scale"):
        scenario = scenario.with_sky(time_scale=time_scale, step_s=step_s)
    if step_s:
        display.note(f"At that time scale, a step is {step_s:g} s of the orbits.")
    return scenario


def given_trace(path: Path, scenario: Scenario) -> Requests:
    # An empty file is far more often a failed export than a wish for an empty run.
    function = named_function(path)
    requests = (
        trace_from(function, scenario) if function else open_trace(path, scenario.topology, display.tracked)
    )
    if not requests:
        raise InputError(f"{path}: there is no request in it")
    if requests.last_arrival_us < scenario.traffic.warm_us:
        raise InputError(f"--warm-up: every request of {path} arrives within it, so none is left to count")
    return requests


def requests(scenario: Scenario, trace: Path | None, *, to_bound: bool = False) -> Requests:
    chosen = given_trace(trace, scenario) if trace else drawn_trace(scenario)
    if not chosen:
        display.note("Warning: these traffic settings give no request at all, so there is nothing to decide.")
    if to_bound:
        from dvnfp.bound.batch import check_is_batch  # HiGHS is slow to load

        check_is_batch(scenario, chosen)
    return chosen


def with_traffic_flags(
    scenario: Scenario,
    trace: Path | None,
    seed: int | None,
    batch: int | None,
    rate: float | None = None,
    slots: int | None = None,
    continuous: bool = False,
    sites: Path | None = None,
    warm_up: int | None = None,
) -> Scenario:
    trace = None if named_function(trace) else trace  # a function is given the traffic settings
    if sites and trace:
        raise InputError(
            "--sites says where to draw traffic from, and --trace leaves none to draw; choose one"
        )
    slotted = rate is not None or slots is not None or continuous
    if (trace is not None) + (batch is not None) + slotted > 1:
        raise InputError(
            "--trace, --batch, and --rate, --slots or --continuous each say what to send; choose one"
        )
    arrivals = None
    if batch is not None:
        arrivals = "batch"
    elif continuous:
        arrivals = "continuous"
    elif slotted and scenario.traffic.arrivals == "batch":
        arrivals = "slotted"
    places, note = read_sites(sites) if sites else (None, "")
    try:
        scenario = scenario.with_traffic(
            seed=seed, rate=rate, slots=slots, batch=batch, arrivals=arrivals, sites=places
        )
    except InputError as error:
        raise InputError(f"--{error}") from None  # each of these settings has its flag's name
    with located("--warm-up"):
        traffic = (scenario := scenario.with_traffic(warm_up_slots=warm_up)).traffic
    if not trace and traffic.warm_up_slots >= (1 if traffic.arrivals == "batch" else traffic.slots):
        raise InputError("--warm-up: it is as long as the traffic, and leaves none to count")
    if places:
        display.note(note)
    return scenario
