"""A small neural network as a policy, from a file of plain arrays. Nothing in it is ever unpickled."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dvnfp.errors import InputError, located
from dvnfp.limits import MAX_WEIGHTS_BYTES
from dvnfp.planners.policies.choices import ACTIONS, EXTENDED_SIZE, OBSERVATION_SIZE, Observation, action_mask

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers with tanh between them. It takes the allowed action of the highest score."""

    layers: tuple[tuple[Floats, Floats], ...]  # each one's weights and biases

    def __call__(self, observation: Observation) -> int:
        values = np.zeros(
            inputs := self.layers[0][0].shape[1]
        )  # it may have been trained with more, or fewer
        values[: len(observation)] = observation[:inputs]
        for weights, biases in self.layers[:-1]:
            values = np.tanh(weights @ values + biases)
        weights, biases = self.layers[-1]
        allowed = np.flatnonzero(action_mask(observation))
        return int(allowed[(weights @ values + biases)[allowed].argmax()])


def read_policy(path: str | Path) -> Network:
    """Read a small neural network, as a policy for `PolicyPlanner`.

    The .npz file has `weight_0`, `bias_0`, `weight_1` and so on, shaped as PyTorch has them. The layers are
    dense with tanh between them, and the policy takes the allowed action of the highest score.

    Raises `InputError` if the file cannot be read or is too large, or its arrays are not such a network.
    """
    with located(path):
        arrays, layers, inputs = _arrays(Path(path)), list[tuple[Floats, Floats]](), OBSERVATION_SIZE
        while arrays or not layers:
            weights = _take(arrays, f"weight_{len(layers)}")
            if not layers and weights.shape[1:] == (EXTENDED_SIZE,):
                inputs = EXTENDED_SIZE
            if weights.ndim != 2 or weights.shape[1] != inputs:
                raise InputError(
                    f"weight_{len(layers)} has the shape {weights.shape}, and needs (N, {inputs})"
                )
            biases, inputs = _take(arrays, f"bias_{len(layers)}"), len(weights)
            if biases.shape != (inputs,):
                raise InputError(f"bias_{len(layers)} has the shape {biases.shape}, and needs ({inputs},)")
            layers.append((weights, biases))
        if inputs != ACTIONS:
            raise InputError(f"its last layer has {inputs} outputs, and there are {ACTIONS} actions")
    return Network(tuple(layers))


def _arrays(path: Path) -> dict[str, NDArray[Any]]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_WEIGHTS_BYTES:
                raise InputError(f"its arrays have more than {MAX_WEIGHTS_BYTES:,} bytes, which is the most")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
                for name in archive.namelist()
            }
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError) as error:
        raise InputError(f"it is not a file of plain arrays, as numpy.savez writes one: {error}") from None


def _take(arrays: dict[str, NDArray[Any]], name: str) -> Floats:
    if name not in arrays:
        others = f", but it has {min(arrays)!r:.60}" if arrays else ""
        raise InputError(f"it has no {name}{others}")
    if (array := arrays.pop(name)).dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError(f"{name} should hold finite numbers")
    return array.astype(np.float64)
