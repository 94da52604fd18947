"""Errors that say whose fault they are. Anything else that is raised is a bug of ours."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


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
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown word."""
    matches = get_close_matches(word, list(known), n=1)
    return f"; did you mean {matches[0]!r}?" if matches else ""
