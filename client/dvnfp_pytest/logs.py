"""What the daemons have logged during one test."""

from pathlib import Path

from dvnfp.formats.names import DAEMONS_FOLDER

_MOST_LINES = 200


class Logs:
    def __init__(self, cluster_file: Path) -> None:
        self._folder = cluster_file.parent / DAEMONS_FOLDER
        self._sizes_bytes = {path: path.stat().st_size for path in self._folder.glob("*.log")}

    def new_lines(self) -> str:
        """The last lines that the daemons have logged since the test began, in order of time."""
        timed = []
        for path, size_bytes in self._sizes_bytes.items():
            with path.open("rb") as file:
                file.seek(size_bytes)
                written_at = ""
                for line in file.read().decode(errors="replace").splitlines():
                    # A traceback, or what a VNF prints, stays under the line before it.
                    written_at = line[: len("2000-01-01 00:00:00,000")] if line[:4].isdigit() else written_at
                    timed.append((written_at, line))
        lines = [line for _, line in sorted(timed, key=lambda each: each[0])]
        told = f"The last {_MOST_LINES} of {len(lines):,}" if len(lines) > _MOST_LINES else "All"
        return "\n".join(
            [f"{told} lines since the test began. The files are in {self._folder}", *lines[-_MOST_LINES:]]
        )
