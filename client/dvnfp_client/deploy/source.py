"""The source of the version that is installed, from which an image is built and the examples are copied.

An editable install has its clone. A wheel ships the few files of a clone that are in no package.
"""

import json
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote, urlsplit

_SHIPPED = "dvnfp_shipped"  # as pyproject.toml names it
_HOMES = {
    "dvnfp": "core",
    "dvnfp_proto": "proto",
    "dvnfp_node": "node",
    "dvnfp_client": "client",
    "dvnfp_pytest": "client",
}


def clone() -> Path | None:
    """The clone whose code is running, or None unless the install is editable."""
    origin = json.loads(distribution("dvnfp").read_text("direct_url.json") or "{}")
    return Path(unquote(urlsplit(origin["url"]).path)) if origin.get("dir_info", {}).get("editable") else None


def examples() -> dict[str, bytes]:
    return _files((clone() or _shipped()) / "examples")


def installed_source() -> dict[str, bytes]:
    """A wheel's files, laid out as in a clone."""
    files = _files(_shipped())
    for package, home in _HOMES.items():
        spec = find_spec(package)
        assert spec
        assert spec.origin
        files |= {f"{home}/{package}/{name}": data for name, data in _files(Path(spec.origin).parent).items()}
    return files


def _shipped() -> Path:
    return Path(str(distribution("dvnfp").locate_file(_SHIPPED)))


def _files(folder: Path) -> dict[str, bytes]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
