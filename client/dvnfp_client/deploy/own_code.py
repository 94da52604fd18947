"""The user's planner and functions: the copies that the containers get, and how daemons find them."""

from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from dvnfp.plugins import Plugin


@dataclass
class OwnCode:
    mount: str  # where a container has `files`
    files: dict[str, bytes] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)

    def add(self, flag: str, plugin: Plugin, folder: str) -> None:
        source = plugin.source
        if isinstance(source, Path):
            home, files, inside = source.parent, [source], f"{self.mount}/{folder}/{source.name}"
        else:
            package = import_module(source.partition(".")[0])
            top = Path(
                next(iter(package.__path__)) if hasattr(package, "__path__") else str(package.__file__)
            )
            inner = [f for f in top.rglob("*") if f.is_file() and "__pycache__" not in f.parts]
            home, files, inside = top.parent, inner if top.is_dir() else [top], source
        self.files |= {f"{folder}/{file.relative_to(home)}": file.read_bytes() for file in files}
        self.flags.append(f"{flag}={inside}:{plugin.attribute}")
        self.folders.append(f"{self.mount}/{folder}")

    def add_weights(self, path: Path) -> None:
        self.files["planner/weights.npz"] = path.read_bytes()
        self.flags.append(f"--planner={self.mount}/planner/weights.npz")
