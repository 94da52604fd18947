"""The code of each release, from the project's history."""

import io
import os
import subprocess
import tarfile

import pytest

from tests.support import ROOT

RELEASES = "27fb931", "1ddc854"
PACKAGES = "core", "proto", "node", "client"


def python_path_of(release, folder):
    """A PYTHONPATH with which a process runs that release."""
    archive = subprocess.run(
        ["git", "archive", release, *PACKAGES], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip(f"it needs a clone that has the commit {release}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / release, filter="data")
    return os.pathsep.join(str(folder / release / package) for package in PACKAGES)
