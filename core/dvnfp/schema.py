"""The checks that every table a user writes goes through, and their one-line errors."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import ErrorDetails

from dvnfp.errors import InputError, suggestion
from dvnfp.limits import MAX_WRITTEN
from dvnfp.model.frozen import FrozenDict
from dvnfp.model.resources import check_names
from dvnfp.model.units import plain_id

V = TypeVar("V")


def _without_point(value: object) -> object:
    """A whole float as an int, since data frames write 3 as 3.0. Any other value is left alone."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


# Strict, so that "3" and true are not quietly taken for numbers.
Amount = Annotated[float, Field(strict=True, ge=0, le=MAX_WRITTEN, allow_inf_nan=False)]
Positive = Annotated[float, Field(strict=True, gt=0, le=MAX_WRITTEN, allow_inf_nan=False)]
Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True, ge=0, le=MAX_WRITTEN), BeforeValidator(_without_point)]
Count = Annotated[int, Field(strict=True, ge=1, le=MAX_WRITTEN), BeforeValidator(_without_point)]
Seconds = Annotated[Positive, Field(ge=0.001)]
Flag = Annotated[bool, Field(strict=True)]
Id = Annotated[str, AfterValidator(plain_id)]


def _named(amounts: Mapping[str, V]) -> FrozenDict[V]:
    check_names(amounts)
    return FrozenDict(amounts)


ByResource = Annotated[dict[Id, V], AfterValidator(_named)]


def one_or_list(one: Any, many: Any) -> PlainValidator:
    """A validator for a key that takes either the type `one` or the list type `many`.

    A union would do, but its error would tell of the form that was not meant.
    """

    @cache
    def adapter(is_list: bool) -> TypeAdapter[Any]:
        return TypeAdapter(many if is_list else one)

    return PlainValidator(lambda value: adapter(isinstance(value, list | tuple)).validate_python(value))


class Table(BaseModel):
    """The base of every table that a user writes. It is frozen, and refuses unknown keys."""

    # Built on first use: a daemon never pays for the formats that it does not read.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def parse(cls, data: object) -> Self:
        """Make one from a dictionary. Raises `InputError`, in one line that names the key at fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            # A misspelt key is also a missing one; the misspelling is the cause.
            first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
            raise InputError(_describe(cls, first)) from None

    def changed(self, **changes: object) -> Self:
        """A copy with these keys changed, except where the value is None. Raises `InputError` if invalid."""
        return self.parse(dict(self) | {key: value for key, value in changes.items() if value is not None})


def check_version(data: object, newest: int) -> None:
    """Raises `InputError` unless a file's `version` is from 1 to `newest`.

    Call it before any other check, since a later version's keys would only look misspelt.
    """
    version = _without_point(data.get("version", 1)) if isinstance(data, dict) else 1
    if type(version) is not int or version < 1:
        raise InputError(f"version should be a whole number from 1, not {version!r:.60}")
    if version > newest:
        raise InputError(f"version is {version}; the newest that this release reads is {newest}")


def _describe(table: type[Table], error: ErrorDetails) -> str:
    location, kind = error["loc"], error["type"]
    if kind == "extra_forbidden":
        key = str(location[-1])
        location, cause = location[:-1], f"unknown key {key!r}{_hint(key, table, location[:-1])}"
    elif kind == "missing":
        cause = "is missing"
    elif kind == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        expected = _PLAIN_WORDS.get(kind) or error["msg"].removeprefix("Input ").replace(
            " after validation", ""
        )
        cause = expected if kind.startswith("too_") else f"{expected}, not {error['input']!r:.60}"
    steps = (f" #{step + 1}" if isinstance(step, int) else f", {step}" for step in location)
    place = "".join(steps).removeprefix(", ")
    return f"{place}: {cause}" if place else cause


_PLAIN_WORDS = {
    "model_type": "should be a table of keys and values",
    "dict_type": "should be a table of keys and values",
    "tuple_type": "should be a list",
    "string_type": "should be text in quotes",
    "int_type": "should be a whole number",
}


def _hint(key: str, table: type[Table], location: Sequence[int | str]) -> str:
    """A hint for an unknown key: the inner tables that have it, or else a like key of its own table."""
    keys = _keys(table)
    for step in location:
        keys = _keys(keys.get(step)) if isinstance(step, str) else keys
    homes = [name for name, annotation in keys.items() if key in _keys(annotation)]
    return f"; it belongs in {' or '.join(homes)}" if homes else suggestion(key, keys)


def _keys(annotation: Any) -> dict[str, Any]:
    """The keys of a table, or of a list of tables, each with its annotation."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
    return {key: each for argument in get_args(annotation) for key, each in _keys(argument).items()}
