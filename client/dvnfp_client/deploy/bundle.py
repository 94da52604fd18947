"""The containers' files as an archive in parts, for engines that share no folder among their hosts.

A ConfigMap or a swarm's config is small and has no folders, and a config cannot be empty. A large scenario
or a user's package would fit neither.
"""

import gzip
import hashlib
import io
import tarfile
from collections.abc import Mapping, Sequence

from dvnfp import InputError
from dvnfp_client.deploy.deployment import FILES_MOUNT, literal

PARTS_MOUNT = "/etc/dvnfp-parts"
PART_NAMES = f"files-{'[0-9a-f]' * 10}-[0-9][0-9]"  # a glob

# The tightest limit is the 256 KiB annotation in which `kubectl apply` repeats a part, in base64.
_PART_BYTES = 180_000
_MOST_PARTS = 100  # an engine keeps them in its own consensus store


def pack(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Archive the files, and return the archive's parts by name.

    The names sort in order, and change with the content, so that containers are replaced.
    """
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for path, content in sorted(files.items()):
            entry = tarfile.TarInfo(path)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    packed = gzip.compress(archive.getvalue(), mtime=0)
    if len(packed) > (most_bytes := _MOST_PARTS * _PART_BYTES):
        largest = max(files, key=lambda path: len(files[path]))
        raise InputError(
            f"the scenario and your code pack to {len(packed):,} bytes, and the most is {most_bytes:,}; "
            f"the largest file is {largest}; keep large data in an image of your own"
        )
    mark, starts = fingerprint(packed), range(0, len(packed), _PART_BYTES)
    return {f"files-{mark}-{n:02}": packed[start : start + _PART_BYTES] for n, start in enumerate(starts)}


def after_unpacking(command: Sequence[str]) -> list[str]:
    """A command line that unpacks the files and then runs `command`, escaped for the engine.

    The command reaches the shell as arguments, and never as its script.
    """
    script = f'cat {PARTS_MOUNT}/* | tar -xzm -C {FILES_MOUNT} && exec "$@"'
    return [literal(word) for word in ("sh", "-c", script, "sh", *command)]


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:10]
