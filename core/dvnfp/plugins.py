"""A user's own code, named as `path/to/file.py:name` or `module:name`.

Such a name comes from a flag or from Python code, and never from a request or a scenario file.
"""

import hashlib
import importlib
import importlib.util
import re
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from dvnfp.errors import InputError, suggestion

_MAIN_GUARD = re.compile(rb"^if __name__ == .__main__.:", re.MULTILINE)


class Plugin(NamedTuple):
    source: Path | str  # a file, or a module's name
    attribute: str

    @classmethod
    def parse(cls, name: str) -> "Plugin":
        source, _, attribute = name.rpartition(":")
        if not (source and attribute):
            raise InputError("it should be FILE.py:name or module:name")
        if not source.endswith(".py"):
            return cls(source, attribute)
        if not Path(source).is_file():
            raise InputError(f"there is no file {source}")
        return cls(Path(source), attribute)

    def load(self) -> Any:
        source = self.source
        with self.blamed():
            module = _import_file(source) if isinstance(source, Path) else importlib.import_module(source)
        if (found := getattr(module, self.attribute, None)) is None:
            raise InputError(f"{source} has no {self.attribute!r}{suggestion(self.attribute, vars(module))}")
        return found

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn whatever is raised inside into an `InputError`, with the line of the user's file if known."""
        try:
            yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f.lineno for f in frames if Path(f.filename) == Path(self.source).absolute()]
            where = f"line {lines[-1]}: " if lines else ""
            raise InputError(f"{where}{type(error).__name__}: {error}") from error


def _import_file(path: Path) -> ModuleType:
    # Not under its own name, which could be that of a module that we use.
    name = f"_dvnfp_plugin_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec
        assert spec.loader
        sys.path.append(str(path.resolve().parent))  # so that it can import the files beside it
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def name_for(code: object) -> str:
    """The `FILE.py:name` or `module:name` by which another process can load a function or a class."""
    name, module = getattr(code, "__qualname__", ""), sys.modules.get(getattr(code, "__module__", ""))
    if module is None or getattr(module, name, None) is not code:
        raise InputError(
            "daemons are other processes, and can load only a function or a class that is defined at the top "
            f"level of a file; {code!r:.80} is not"
        )
    file = Path(getattr(module, "__file__", None) or "")
    if module.__name__ == "__main__" and not (file.is_file() and _MAIN_GUARD.search(file.read_bytes())):
        raise InputError(
            f"daemons would run your whole program to load {name}; move it to another file, or put the "
            'rest under `if __name__ == "__main__":`'
        )
    is_installed = any(file.is_relative_to(sysconfig.get_path(where)) for where in ("stdlib", "purelib"))
    return f"{module.__name__ if is_installed or file.suffix != '.py' else file.absolute()}:{name}"
