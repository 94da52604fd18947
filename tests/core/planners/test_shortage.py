"""A request with no room is told what was short, and where."""

import pytest

from dvnfp import Reason, evaluate
from tests.support.build import request, scenario


@pytest.mark.parametrize("engine", ["sim", "rounds"])
@pytest.mark.parametrize(
    ("chain", "detail"),
    [
        (request(destination="b", vnfs=5), "CPU is short from a to b: it needs 5 CPUs, with 4 free"),
        (
            request(source="c", destination="c"),
            "CPU is short on c: a VNF needs 1 CPUs, and the most free is 0",
        ),
        (
            request(destination="b", mbps=[500, 500]),
            "bandwidth is short on the link a - b: it needs 500 Mbps, with 100 free",
        ),
    ],
)
def test_what_was_short(engine, chain, detail):
    (decision,) = evaluate(
        scenario({"a": 2, "b": 2, "c": 0}, "a-b", mbps=100), [chain], engine=engine
    ).decisions
    assert (decision.reason, decision.detail) == (Reason.NO_ROOM, detail)
