"""The code that an operator gives daemons for VNFs to name, and how it is limited.

It comes from flags or from Python, and never from a request or a scenario.
"""

import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

from dvnfp.errors import InputError, located
from dvnfp.functions import BUILT_IN
from dvnfp.plugins import Plugin, name_for


class Kind(StrEnum):
    FUNCTION = auto()  # of (payload, argument); it keeps no state
    CLASS = auto()  # made once with the argument, and called with each payload
    PROGRAM = auto()  # a stream is its standard input and output


@dataclass(frozen=True, kw_only=True)
class VnfCode:
    functions: Mapping[str, str] = field(default_factory=dict)  # and classes, each as FILE.py:name
    programs: Mapping[str, str] = field(default_factory=dict)  # each as a command for the shell
    cpu_scale: float | None = None  # real cores for a reserved CPU; by default, a satellite is the machine
    limit_functions: bool = False  # classes and programs are always limited

    def __post_init__(self) -> None:
        for name, command in self.programs.items():
            if not isinstance(command, str):
                raise InputError(f"program {name!r}: it should be a command as text, not {command!r:.60}")
        for kind, names in (Kind.FUNCTION, self.functions), (Kind.PROGRAM, self.programs):
            for name in names:
                with located(f"{kind} {name!r}"):
                    _check_name(name)
        for name, command in self.programs.items():
            with located(f"program {name!r}"):
                if name in self.functions:
                    raise InputError("a function has that name too")
                first_word(command)
        if self.cpu_scale is not None and not 0 < self.cpu_scale <= 1000:
            raise InputError(f"the CPU scale should be above 0 and at most 1000, not {self.cpu_scale:g}")

    @classmethod
    def from_flags(
        cls,
        functions: list[str] | None,
        programs: list[str] | None,
        cpu_scale: float | None,
        *,
        limit_functions: bool,
    ) -> "VnfCode":
        return cls(
            functions=_by_name("--function", functions or [], like="median=mine.py:median"),
            programs=_by_name("--program", programs or [], like="'zip=gzip -c'"),
            cpu_scale=cpu_scale,
            limit_functions=limit_functions,
        )

    @property
    def flags(self) -> list[str]:
        """The command-line flags that give a daemon this code and these limits."""
        return [
            *(f"--function={name}={source}" for name, source in self.functions.items()),
            *(f"--program={name}={command}" for name, command in self.programs.items()),
            *([f"--cpu-scale={self.cpu_scale}"] if self.cpu_scale else []),
            *(["--limit-functions"] if self.limit_functions else []),
        ]


def sources_of(functions: Mapping[str, str | Callable[..., Any]]) -> dict[str, str]:
    """For each function's name, the `FILE.py:name` or `module:name` by which a daemon can load it."""
    sources = {}
    for name, code in functions.items():
        with located(f"function {name!r}"):
            sources[name] = code if isinstance(code, str) else name_for(code)
    return sources


def load(name: str, source: str) -> Callable[..., Any]:
    """Import a user's function or class. Raises `InputError` if that fails, or it cannot serve as a VNF."""
    with located(f"function {name!r}"):
        plugin = Plugin.parse(source)
        if not callable(code := plugin.load()):
            raise InputError(f"{plugin.attribute} is not a function of (payload, argument), or a class")
        if isinstance(code, type) and "__call__" not in dir(code):
            raise InputError(f"the class {plugin.attribute} needs a method __call__(self, payload)")
        if isinstance(code, type) and hasattr(code, "save") != hasattr(code, "restore"):
            raise InputError(f"the class {plugin.attribute} needs both save and restore, or neither")
        return code  # type: ignore[no-any-return]


def kinds_of(functions: Mapping[str, str]) -> dict[str, Kind]:
    """Whether each source is a function or a class. It loads each, and so also checks that they load."""
    return {
        name: Kind.CLASS if isinstance(load(name, source), type) else Kind.FUNCTION
        for name, source in functions.items()
    }


def first_word(command: str) -> str:
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"its command cannot be read: {str(error).lower()}") from None
    if not words or "\0" in command:
        raise InputError("its command has a NUL" if words else "its command is empty")
    return words[0]


def _check_name(name: str) -> None:
    if name in BUILT_IN:
        raise InputError("one of that name is built in; choose another")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][\w.-]*", name, re.ASCII):
        raise InputError("a name should be a letter, and then letters, digits, dots, dashes or underscores")


def _by_name(flag: str, values: list[str], *, like: str) -> dict[str, str]:
    named: dict[str, str] = {}
    for value in values:
        name, _, meaning = value.partition("=")
        if not meaning:
            raise InputError(f"{flag} should be like {like}, not {value!r}")
        if named.setdefault(name, meaning) != meaning:
            raise InputError(f"{flag}: {name!r} is given twice")
    return named
