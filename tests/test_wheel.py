"""The package as pip installs it, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from testbed.server import Server, environment, wait_until
from tests.conftest import ROOT


def install(source, site):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check", "--no-compile"]
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", site, source], check=True)


def files_of(site):
    files = (path for path in (site / "monitor").rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(site).as_posix(): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def repository(tmp_path_factory, system_program):
    """A git repository of the checkout as it is now."""
    folder, git = tmp_path_factory.mktemp("repository"), system_program("git")
    subprocess.run([git, "init", "--quiet", folder], check=True)
    in_it = [git, f"--git-dir={folder / '.git'}", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    subprocess.run([*in_it, f"--work-tree={ROOT}", "add", "--all"], cwd=ROOT, check=True)
    subprocess.run([*in_it, f"--work-tree={ROOT}", "commit", "--quiet", "--no-gpg-sign", "-m", "All"], check=True)
    return folder


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, installed in a folder, with the checkout's compiled kernels to save compiling them again."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    install(next(folder.glob("*.whl")), site := folder / "site")
    assert not list(site.rglob("__pycache__"))
    for cache in (ROOT / "monitor").rglob("__pycache__"):
        shutil.copytree(cache, site / cache.relative_to(ROOT), ignore=shutil.ignore_patterns("*.pyc"))
    return site


def test_a_git_url_installs_the_same_files_as_the_wheel_with_the_mark_of_types(repository, installed, tmp_path):
    install(f"git+{repository.as_uri()}", tmp_path)
    assert files_of(tmp_path) == files_of(installed)
    assert "monitor/py.typed" in files_of(tmp_path)
    assert (tmp_path / "bin" / "biaswatch").is_file()


def test_the_wheel_has_the_examples(installed, tmp_path):
    command = [installed / "bin" / "biaswatch", "examples"]
    subprocess.run(command, cwd=tmp_path, env=environment(PYTHONPATH=str(installed)), check=True)
    written, shipped = (
        {file.name: file.read_bytes() for file in (folder / "examples").iterdir()}
        for folder in (tmp_path, ROOT / "data")
    )
    assert "pump.csv" in written
    assert written == shipped


def test_detect_and_serve_run_from_the_wheel(installed, tmp_path):
    values = np.random.default_rng(0).normal(size=1300) + 6 * (np.arange(1300) >= 1200)
    rows = (f"{1_740_000_000 + n},{value}\n" for n, value in enumerate(values))
    (tmp_path / "log.csv").write_text("".join(["time,flow\n", *rows]))
    command = [installed / "bin" / "biaswatch", "detect", "log.csv", "--json", "--home", "home"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment(PYTHONPATH=str(installed)))
    assert [alarm["channel"] for alarm in json.loads(printed)["alarms"]] == ["flow"]
    with Server(tmp_path / "home", PYTHONPATH=str(installed)) as server:
        server.post_samples("flow", values)
        assert wait_until(lambda: server.get("/api/v1/alarms", kind="bias"))[0]["channel"] == "flow"
        assert "<html" in server.http.get("/").text


def test_the_demo_runs_from_the_wheel_with_its_pages_and_theme_and_leaves_nothing_behind(installed, tmp_path, page):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    variables = {"PYTHONPATH": str(installed), "TMPDIR": str(scratch)}
    where = [sys.executable, "-c", "from monitor.core.installation import APP_FOLDER; print(APP_FOLDER)"]
    found = subprocess.check_output(where, cwd=scratch, env=environment(**variables), text=True)
    assert found.startswith(f"{installed}{os.sep}")

    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with Server(tmp_path, demo=True, **variables) as server:
        samples = server.get("/api/v1/channels")[0]["samples"]
        page.goto(server.url)
        page.get_by_text("Simulated plant").first.wait_for()
        page.get_by_text("feed pump").first.wait_for()
        assert page.evaluate("getComputedStyle(document.documentElement).fontSize") != "16px"  # Streamlit's own
        wait_until(lambda: server.get("/api/v1/channels")[0]["samples"] > samples)
        assert [url for url in asked if url.startswith("http") and not url.startswith(server.url)] == []
        assert server.stop() == 0
    assert list(scratch.iterdir()) == []
