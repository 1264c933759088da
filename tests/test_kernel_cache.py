"""The cache of compiled kernels, on a copy of the package that has one small kernel."""

import shutil
import subprocess
import sys

import pytest

from monitor.core.installation import PACKAGE_FOLDER
from testbed.server import environment

SOURCES = {
    "constant.py": "STEP = 1\n",
    "callee.py": "from monitor.core.arrays import inlined\nfrom monitor.constant import (\n    STEP,\n)\n"
    "@inlined\ndef add(x):\n    return x + STEP\n",
    "caller.py": "from monitor.core.arrays import kernel\nfrom monitor.callee import add\n"
    "@kernel\ndef run(x):\n    return add(x)\n",
}


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "monitor").mkdir()
    shutil.copy(PACKAGE_FOLDER / "__init__.py", folder)
    shutil.copytree(PACKAGE_FOLDER / "core", folder / "core", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in SOURCES.items():
        (folder / name).write_text(text)
    return folder


def start(package):
    """The kernel's result, whether it came from the cache, and what was logged."""
    code = "from monitor.caller import run; print(run(1), len(run.stats.cache_hits))"
    variables = environment(XDG_CACHE_HOME=str(package.parent / "user"), NUMBA_CACHE_DIR="")
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=package.parent, env=variables, capture_output=True, text=True, check=True)
    result, hits = done.stdout.split()
    return int(result), hits == "1", done.stderr


def test_a_change_two_files_away_compiles_the_kernel_again_and_drops_the_old_one(package):
    assert start(package) == (2, False, "")
    (package / "constant.py").write_text("STEP = 5\n")
    assert start(package) == (6, False, "")
    (package / "unrelated.py").write_text("")
    assert start(package) == (6, True, "")
    assert len(list(package.glob("__pycache__/*.nbc"))) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set as on Linux")
def test_a_package_that_cannot_be_written_to_uses_the_users_cache_and_runs_even_without_one(package):
    (package / "__pycache__").touch()  # a file in the folder's place stops root too
    assert start(package) == (2, False, "")
    assert start(package) == (2, True, "")
    shutil.rmtree(package.parent / "user")
    (package.parent / "user").touch()
    result, cached, logged = start(package)
    assert (result, cached) == (2, False)
    assert "NUMBA_CACHE_DIR" in logged
