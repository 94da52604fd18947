"""The attributes of a graph's nodes or edges, under the usual names or under those that the user gives."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dvnfp.errors import InputError, suggestion
from dvnfp.files.sheets import as_number, is_missing, number_in

Attributes = Mapping[str, Any]

_MOST_LISTED = 8
_NO_AMOUNTS = {"id", "label", "name", "source", "target", "key", "key_", "internal", "hyperedge"}


def flattened(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes by lower-case names, with each part of a table or a list too: `graphics.x`, `pos.0`."""

    def parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        yield name, value
        if hasattr(value, "tolist"):  # networkx's layouts give numpy's arrays
            value = value.tolist()
        if isinstance(value, Mapping | list | tuple):
            for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
                yield f"{name}.{key}".lower(), part

    return dict(part for key, value in attributes.items() for part in parts(str(key).lower(), value))


class Catalogue:
    """The names of the attributes that a graph's nodes, or its edges, have, and which were looked for."""

    def __init__(self, of: str, everything: Iterable[Attributes]) -> None:
        self.of = of
        self._known: dict[str, bool] = {}  # whether each is a number anywhere
        self._looked_for = set[str]()
        for attributes in everything:
            for name, value in attributes.items():
                self._known[name] = self._known.get(name) or as_number(str(value)) is not None

    def names(self, key: str, given: str | None, *usual: str) -> tuple[str, ...]:
        """The attribute names to look for: `given` if the user gave one, and otherwise `usual`.

        Raises `InputError` if nothing has the given one. `key` is the key of `[graph]` that gave it.
        """
        if given and given.lower() not in self._known:
            hint = suggestion(given, self._known) or f"; they have {_listed(self._known) or 'no attributes'}"
            raise InputError(f"{key}: no {self.of} has {given!r}{hint}")
        self._looked_for.update(names := (given.lower(),) if given else usual)
        return names

    def unused(self) -> str:
        """The numeric attributes that nothing was read from, listed for a message."""
        numeric = (name for name, is_numeric in self._known.items() if is_numeric)
        return _listed(name for name in numeric if name not in self._looked_for and name not in _NO_AMOUNTS)


def first_of(attributes: Attributes, names: Iterable[str]) -> tuple[str, float] | None:
    """The name and the number of the first of these attributes that is not missing. None if all are."""
    for name in names:
        if not is_missing(attributes.get(name)):
            return name, number_in(name, str(attributes[name]))
    return None


def _listed(names: Iterable[str]) -> str:
    every = [name if name.isprintable() else repr(name) for name in names]
    return ", ".join(name[:40] for name in every[:_MOST_LISTED]) + " and more" * (len(every) > _MOST_LISTED)
