"""The release that speed and size are compared with, taken from git history. It runs on the same libraries."""

import io
import json
import os
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path

COMMIT = "2f815d0"
ROOT = Path(__file__).parents[1]


@cache
def baseline_folder():
    """It stays in build/, so that its kernels are compiled only once."""
    folder = ROOT / "build" / f"baseline-{COMMIT}"
    if not (folder / "pyproject.toml").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def release_variables(baseline):
    """With these, a Python process imports `monitor` from the baseline or from here, with `testbed` from here."""
    folders = [baseline_folder(), ROOT] if baseline else [ROOT]
    return {"PYTHONPATH": ":".join(map(str, folders)), "PYTHONSAFEPATH": "1"}


def printed_by(script, arguments, baseline):
    """Runs a file with one of the releases. Its argument, and what it prints, are JSON."""
    command = [sys.executable, script, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | release_variables(baseline)))
