"""`dvnfp examples`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import InputError
from dvnfp.formats.scenarios.reader import presets
from dvnfp_client.deploy import source
from dvnfp_client.terminal import display


def examples(out: Annotated[Path, Option(metavar="DIR", help="A new folder.")] = Path("examples")) -> None:
    """Copy out the files that the manual's commands use, and the presets."""
    files = source.examples() | {f"presets/{path.name}": path.read_bytes() for path in presets().values()}
    try:
        out.mkdir(parents=True)
        (out / "presets").mkdir()
        for name, content in files.items():
            (out / name).write_bytes(content)
    except FileExistsError:
        raise InputError(f"{out}: it already exists; name a new folder with --out") from None
    except OSError as error:
        raise InputError(f"{out}: cannot write there: {error.strerror}") from None
    display.say(f"{out} now has {', '.join(files)}.")
