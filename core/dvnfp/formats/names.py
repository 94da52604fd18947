"""Names for files, services and hosts. A satellite's id is the user's text, and may suit none of them."""

import re
from collections.abc import Sequence

CLIENT = "client"
DAEMONS_FOLDER = "daemons"


def plain_names(ids: Sequence[str]) -> dict[str, str]:
    """The ids themselves if all of them will do, else `satellite-1`, `satellite-2`, and so on."""
    if all(
        re.fullmatch(r"[a-z]([a-z0-9-]{0,38}[a-z0-9])?", s) and s not in (CLIENT, "localhost") for s in ids
    ):
        return {satellite: satellite for satellite in ids}
    return {satellite: f"satellite-{number}" for number, satellite in enumerate(ids, 1)}
