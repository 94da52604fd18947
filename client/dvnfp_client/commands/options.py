"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dvnfp.errors import InputError
from dvnfp.scenario import Scenario

ScenarioName = Annotated[str, Argument(metavar="[SCENARIO]", help="A preset's name or a file.")]
Cluster = Annotated[Path, Option(envvar="DVNFP_CLUSTER", metavar="FILE", help="Where the daemons are.")]
PlannerName = Annotated[
    str | None, Option(metavar="NAME", help="viterbi or greedy. Default: the scenario's.")
]
LinkDelays = Annotated[
    bool | None,
    Option("--link-delays/--no-link-delays", help="Whether daemons emulate them. Default: the scenario's."),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="A new folder for the results. Default: one in runs/.")
]
Trace = Annotated[Path | None, Option(metavar="FILE", help="Play these requests, and generate none.")]
Seed = Annotated[
    int | None, Option(metavar="N", help="For the traffic, and for the choice among covering agents.")
]
Rate = Annotated[float | None, Option(metavar="N", help="Mean requests a slot.")]
Slots = Annotated[int | None, Option(metavar="N", help="How many slots have arrivals.")]
Continuous = Annotated[bool, Option("--continuous", help="Spread each slot's arrivals over it.")]
Batch = Annotated[int | None, Option(metavar="M", help="One batch of M requests, and no slots.")]


def with_traffic_flags(
    scenario: Scenario,
    *,
    trace: Path | None = None,
    seed: int | None,
    rate: float | None,
    slots: int | None,
    continuous: bool,
    batch: int | None,
) -> Scenario:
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
    try:
        return scenario.with_traffic(seed=seed, rate=rate, slots=slots, batch=batch, arrivals=arrivals)
    except InputError as error:
        raise InputError(f"--{error}") from None  # each of these settings has its flag's name
