"""Errors that say whose fault they are. Anything else that is raised is a bug of ours."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

_LEAST_LIKENESS = 0.75  # about one slip in four letters
_LEAST_IF_SHORT = 0.66  # one slip in two or three


class InputError(ValueError):
    """Raised when what the user gave is wrong. The message is one line that names the place and the cause."""


class InvalidPlacement(ValueError):
    """A placement breaks one of the paper's constraints, whatever room there is."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def check_choice(what: str, word: str, choices: Sequence[str]) -> None:
    if word not in choices:
        raise InputError(
            f"unknown {what} {word!r}{suggestion(word, choices) or '; there are ' + ', '.join(choices)}"
        )


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "; did you mean ...?" for a message about an unknown word. Empty unless a known one is close."""
    others = {other.casefold(): other for other in known if other != word}
    least = _LEAST_LIKENESS if len(word) > 3 else _LEAST_IF_SHORT
    matches = get_close_matches(word.casefold(), others, n=1, cutoff=least)
    matches = matches or [other for other in others if other.startswith(f"{word.casefold()}_")]
    return f"; did you mean {others[matches[0]]!r}?" if matches else ""


class BrokenPromise(Exception):
    """Raised when, in a simulation, the protocol fails to keep one of its promises.

    Attributes:
        promise: Which promise was broken.
        how: What happened, in words.
        at_us: The simulated time at which it was noticed.
        seed: The seed of the run, with which it can be repeated.
    """

    def __init__(self, promise: str, how: str, at_us: int, seed: int) -> None:
        super().__init__(promise, how, at_us, seed)
        self.promise, self.how, self.at_us, self.seed = promise, how, at_us, seed

    def __str__(self) -> str:
        return f"seed {self.seed}, at {self.at_us / 1e6:.3f} s, {self.promise} is broken: {self.how}"
