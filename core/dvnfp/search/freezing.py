"""Messages that cannot be changed. Simulated satellites share them, so a change would be a secret channel."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import FrozenInstanceError
from typing import get_args

from dvnfp.model.decision import Decision
from dvnfp.protocol.entry import Entry, Submission
from dvnfp.protocol.messages import Message, Record

# The rest of what a message holds is always frozen. These are not, since that makes them slow to create.
_SHARED: tuple[type, ...] = (*get_args(Message), Record, Entry, Submission, Decision)


@contextmanager
def frozen_messages() -> Iterator[None]:
    for kind in _SHARED:
        type.__setattr__(kind, "__setattr__", _set_once)
    try:
        yield
    finally:
        for kind in _SHARED:
            type.__delattr__(kind, "__setattr__")


def _set_once(shared: object, name: str, value: object) -> None:
    if hasattr(shared, name):
        raise FrozenInstanceError(f"the {name} of a shared {type(shared).__name__} was changed")
    object.__setattr__(shared, name, value)
