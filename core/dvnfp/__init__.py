"""Decentralized placement of network-function chains on a satellite constellation: the library.

What is named here keeps working from release to release. What is not, may change.
"""

from typing import TYPE_CHECKING

from dvnfp.engines.evaluate import evaluate
from dvnfp.errors import InputError, InvalidPlacement
from dvnfp.formats.run_folder import write_run
from dvnfp.formats.scenario_file import build_scenario, load_scenario
from dvnfp.formats.trace_file import build_request, read_trace, write_trace
from dvnfp.metrics import Summary
from dvnfp.model.decision import Decision, Ending, Outcome, Reason
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request, Vnf
from dvnfp.model.topology import Topology
from dvnfp.run import Run
from dvnfp.scenario import Scenario

if TYPE_CHECKING:
    from dvnfp.workload import generate_trace
else:

    def __getattr__(name: str) -> object:
        # Loaded on first use, since it needs numpy and a daemon does not.
        if name == "generate_trace":
            from dvnfp.workload import generate_trace

            return generate_trace
        raise AttributeError(f"module 'dvnfp' has no attribute {name!r}")


__all__ = [
    "Decision",
    "Ending",
    "InputError",
    "InvalidPlacement",
    "Outcome",
    "Placement",
    "Reason",
    "Request",
    "Run",
    "Scenario",
    "Summary",
    "Topology",
    "Vnf",
    "build_request",
    "build_scenario",
    "evaluate",
    "generate_trace",
    "load_scenario",
    "read_trace",
    "write_run",
    "write_trace",
]
