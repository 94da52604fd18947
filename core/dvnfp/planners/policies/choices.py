"""What a policy may do with a request, and what it is shown. The environment and the planner share this.

An action picks one of the quickest candidate paths, or the cloud. The observation has a row of features for
each action, and then the request's own. All lie between 0 and 1, whatever the constellation's size.

Where a scenario has batteries or classes, more follows. It is all zeros for a full battery and no class.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from dvnfp.errors import InputError
from dvnfp.model.placement import Placement, footprint, link_load_kbps
from dvnfp.model.request import Request
from dvnfp.model.topology import Topology
from dvnfp.planners.interface import Context
from dvnfp.planners.viterbi import Positions, Viterbi
from dvnfp.routing.paths import CandidatePath

Observation = NDArray[np.float32]

CLOUD = 8  # the actions before it are the paths; the paper has as many
ACTIONS = CLOUD + 1
_ACTION_FEATURES = 6
_REQUEST_FEATURES = 5
OBSERVATION_SIZE = ACTIONS * _ACTION_FEATURES + _REQUEST_FEATURES
_BATTERY_FEATURES = 2  # for each path
_CLASS_FEATURES = 8  # any later class shares the last
EXTENDED_SIZE = OBSERVATION_SIZE + CLOUD * _BATTERY_FEATURES + _CLASS_FEATURES

# What is usual on the paper's scenario. A feature is a half at its usual amount.
_USUAL_DELAY_US = 60_000
_USUAL_LOAD_KBPS = 5000
_USUAL_CPU_MILLICORES = 5000
_USUAL_MEMORY_MB = 10_000
_USUAL_VNFS = 3
_USUAL_LIFETIME_US = 3_000_000
_USUAL_DRAIN = 0.05  # on the energy preset, in an eclipse

_NO_FIT = (0.0,) * _ACTION_FEATURES


class Choices:
    def __init__(self, request: Request, context: Context, viterbi: Viterbi) -> None:
        self._found: dict[int, tuple[CandidatePath, Positions]] = {}
        self._cloud = context.cloud_placement(request)
        features, slack_us = list[float](), context.slack_us(request)
        for action, path in enumerate(islice(context.candidates(request), CLOUD)):
            if path.delay_us > slack_us:
                break
            if (positions := viterbi.positions_along(path, request, context)) is None:
                features += _NO_FIT
            else:
                self._found[action] = path, positions
                features += _of_path(request, context, path, positions)
        features += _NO_FIT * (CLOUD - len(features) // _ACTION_FEATURES)
        features += _of_cloud(request, context, self._cloud) if self._cloud else _NO_FIT
        features += _of_request(request)
        if observation_size(context.topology, context.traffic_classes) > OBSERVATION_SIZE:
            for action in range(CLOUD):
                found = self._found.get(action)
                features += _of_batteries(request, context, *found) if found else (0,) * _BATTERY_FEATURES
            features += _of_class(request, context.traffic_classes)
        self.observation: Observation = np.array(features, np.float32)

    def placement(self, action: int) -> Placement | None:
        """The placement that an action stands for. None for the cloud's action if nothing fits anywhere.

        Raises `ValueError` for an action that the mask does not allow.
        """
        if action in self._found:
            path, positions = self._found[action]
            return path.place(positions)
        if action == CLOUD and (self._cloud or not self._found):
            return self._cloud
        raise ValueError(f"the mask does not allow the action {action!r:.60}")

    @property
    def viterbis(self) -> int:
        """The action that `viterbi` would take."""
        return next(iter(self._found), CLOUD)


def observation_size(topology: Topology, traffic_classes: Sequence[str]) -> int:
    return EXTENDED_SIZE if topology.powered or traffic_classes else OBSERVATION_SIZE


def action_mask(observation: Observation) -> NDArray[np.bool_]:
    """For each action, whether a policy that is shown this observation may take it.

    The actions that fit are allowed. If none does, the cloud is allowed, and sends the request local. Given a
    batch, with the observations along its last axis, it returns a mask for each. Raises `InputError` if that
    axis is not as long as an observation.
    """
    if (shape := np.shape(observation))[-1:] not in ((OBSERVATION_SIZE,), (EXTENDED_SIZE,)):
        raise InputError(
            f"an observation has {OBSERVATION_SIZE} or {EXTENDED_SIZE} numbers, and the shape is {shape}"
        )
    mask = np.asarray(observation)[..., : ACTIONS * _ACTION_FEATURES : _ACTION_FEATURES] > 0
    mask[..., CLOUD] |= ~mask.any(axis=-1)
    return mask


def _of_path(request: Request, context: Context, path: CandidatePath, positions: Positions) -> list[float]:
    load_kbps, at, bandwidths = 0, 0, request.bandwidth_kbps
    for kbps, position in zip(bandwidths, (*positions, len(path.satellites) - 1), strict=True):
        load_kbps, at = load_kbps + kbps * (position - at), position
    room, count = path.layout.read(context.free), len(path.layout.memories)
    return [
        1,
        _share(path.delay_us + context.access_us(request), _USUAL_DELAY_US),
        _share(load_kbps, _USUAL_LOAD_KBPS),
        _share(request.total.cpu_millicores, sum(room[:count])),
        _share(request.total.memory_mb, sum(room[count : 2 * count])),
        _share(max(bandwidths), min(room[2 * count :])) if path.layout.links else 0,
    ]


def _of_cloud(request: Request, context: Context, placement: Placement) -> list[float]:
    usage, delay_us = footprint(context.topology, request, placement)
    return [
        1,
        _share(delay_us - request.total.compute_us, _USUAL_DELAY_US),
        _share(link_load_kbps(request, placement), _USUAL_LOAD_KBPS),
        0,
        0,
        _share(max(request.bandwidth_kbps), min([context.free[link] for link in usage])),
    ]


def _of_request(request: Request) -> list[float]:
    return [
        _share(request.total.cpu_millicores, _USUAL_CPU_MILLICORES),
        _share(request.total.memory_mb, _USUAL_MEMORY_MB),
        _share(len(request.vnfs), _USUAL_VNFS),
        _share(max(request.bandwidth_kbps), _USUAL_LOAD_KBPS),
        1 if request.duration_us is None else _share(request.duration_us, _USUAL_LIFETIME_US),
    ]


def _of_batteries(
    request: Request, context: Context, path: CandidatePath, positions: Positions
) -> list[float]:
    """Two features: the deepest discharge among the hosts, and what the request would draw from them."""
    millicores = Counter[str]()
    for vnf, position in zip(request.vnfs, positions, strict=True):
        millicores[path.satellites[position]] += vnf.cpu_millicores
    charges = [charge for charge in map(context.charge, millicores) if charge is not None]
    drain = sum(context.drain(host, cpu, request.end_us) for host, cpu in millicores.items())
    return [min(1, 1 - min(charges, default=1)), drain / (drain + _USUAL_DRAIN)]


def _of_class(request: Request, names: Sequence[str]) -> list[float]:
    own = (
        min(names.index(request.traffic_class), _CLASS_FEATURES - 1) if request.traffic_class in names else -1
    )
    return [float(number == own) for number in range(_CLASS_FEATURES)]


def _share(amount: int, other: int) -> float:
    """`amount` as a share of itself plus `other`, from 0 to 1.

    `other` may be negative, since a link that has just shrunk can have less than nothing free.
    """
    return amount / (amount + other) if other > 0 else float(amount > 0)
