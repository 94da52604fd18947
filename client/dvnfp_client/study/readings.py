"""Other ways to read what the paper leaves open, each one change from the `paper` preset."""

import math
import tomllib
from typing import Any

from dvnfp import Scenario, build_scenario
from dvnfp.formats.scenarios.reader import presets

OURS = "Our reading"

# Rounding an exponential of this mean up to whole slots gives a mean of 3.
_MEAN_THAT_ROUNDS_TO_3 = -1 / math.log(1 - 1 / 3)

_CHANGES: dict[str, dict[str, dict[str, Any]]] = {
    OURS: {},
    "Access functions count among the 2 to 7": {"traffic": {"count_access_functions": True}},
    "One covering satellite": {"traffic": {"overlap": 0}},
    "Two covering satellites half the time": {"traffic": {"overlap": 0.5}},
    "Access functions count, one covering satellite": {
        "traffic": {"count_access_functions": True, "overlap": 0}
    },
    "Planes do not wrap": {"grid": {"wrap_planes": False}},
    "Duplex links": {"grid": {"duplex": True}},
    "Lifetime 3 is a rate: mean 1/3 slot": {"traffic": {"lifetime_slots": 1 / 3}},
    "Lifetime 3 is the mean after rounding up": {"traffic": {"lifetime_slots": _MEAN_THAT_ROUNDS_TO_3}},
    "Links of 300 Mbps (congested)": {"grid": {"bandwidth_mbps": 300}},
    "Links of 300 Mbps, duplex": {"grid": {"bandwidth_mbps": 300, "duplex": True}},
}


def readings() -> dict[str, Scenario]:
    preset = tomllib.loads(presets()["paper"].read_text(encoding="utf-8"))
    return {
        name: build_scenario(
            **preset | {table: preset.get(table, {}) | keys for table, keys in changes.items()}
        )
        for name, changes in _CHANGES.items()
    }
