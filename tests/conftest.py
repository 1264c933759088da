import gc
import os
import shutil
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

from testbed.server import Server
from tests.slow import is_slow

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
WINDOW = {"width": 1366, "height": 900}
CHROMIUM_FLAGS = ["--disable-gpu", "--disable-software-rasterizer"]  # an emulated graphics card only costs time

gc.set_threshold(20_000)  # as the command does; searching for garbage took a tenth of the tests' time


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in filter(is_slow, items):
        item.add_marker(pytest.mark.slow)
    # A long file that started last would leave the other cores idle. Files with few tests, all slow, are the longest.
    counts = Counter(item.path for item in items)
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: (-slow[item.path] / counts[item.path], counts[item.path], item.path))


def pytest_collection_finish():
    gc.freeze()  # the libraries and the tests are no garbage, and need not be searched again and again


@pytest.hookimpl(optionalhook=True, wrapper=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since a test that drives a server, a browser or a broker spends time waiting."""
    return (yield) + 1


@pytest.fixture(scope="session")
def reference():
    """The folder that holds the public data sets."""
    folder = Path(os.environ.get("BIASWATCH_REFERENCE", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"no public data sets in {folder}; set BIASWATCH_REFERENCE")
    return folder


@pytest.fixture(scope="session")
def system_program():
    """Finds a program by any of its names. Without it a test skips, except in CI, where it fails."""

    def find(*names):
        search_path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
        for name in names:
            if path := shutil.which(name, path=search_path):
                return path
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        return stop(f"{names[0]} is not installed")

    return find


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path / "home") as started:
        yield started


@pytest.fixture(scope="module")
def browser(system_program):
    """For a module only: Playwright keeps an event loop running, which would trip other tests."""
    from playwright.sync_api import sync_playwright

    program = system_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)
        yield launched
        launched.close()


def new_tab(browser):
    context = browser.new_context(viewport=WINDOW)
    context.set_default_timeout(60_000)
    return context.new_page()


@pytest.fixture
def page(browser):
    tab = new_tab(browser)
    yield tab
    tab.context.close()
