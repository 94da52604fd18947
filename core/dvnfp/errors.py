"""Errors that say whose fault they are. Anything else that is raised is a bug of ours."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

_LEAST_LIKENESS = 0.75  # about one slip in four letters
_LEAST_IF_SHORT = 0.66  # one slip in two or three


class InputError(ValueError):
    """What the user gave is wrong. The message is one line that names the place and the cause."""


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
    """The tail of a message about an unknown word. It is empty unless another is nearly the same."""
    others = {other.casefold(): other for other in known if other != word}
    least = _LEAST_LIKENESS if len(word) > 3 else _LEAST_IF_SHORT
    matches = get_close_matches(word.casefold(), others, n=1, cutoff=least)
    matches = matches or [other for other in others if other.startswith(f"{word.casefold()}_")]
    return f"; did you mean {others[matches[0]]!r}?" if matches else ""


class BrokenPromise(Exception):
    """In a simulation, the protocol has failed to keep one of its promises."""

    def __init__(self, promise: str, how: str, at_us: int, seed: int) -> None:
        super().__init__(promise, how, at_us, seed)
        self.promise, self.how, self.at_us, self.seed = promise, how, at_us, seed

    def __str__(self) -> str:
        return f"seed {self.seed}, at {self.at_us / 1e6:.3f} s, {self.promise} is broken: {self.how}"
