"""Every kind of watch gives the recorded episodes and scores."""

import json
import subprocess
import sys

import pytest

from monitor.watch.replay import replay
from monitor.watch.watch_set import WatchSet
from testbed.server import environment
from tests.conftest import ROOT
from tests.golden.cases import CONFIGS, fit, recorded_blocks, summary
from tests.golden.record import RESULTS, figures_of, run, stored

RECORDED = json.loads(RESULTS.read_text())


def nearly(recorded):
    """Times and counts are exact. Other numbers may round differently on another processor."""
    if isinstance(recorded, dict):
        return {name: nearly(value) for name, value in recorded.items()}
    if isinstance(recorded, list):
        return [nearly(value) for value in recorded]
    return pytest.approx(recorded, rel=1e-6, abs=1e-9) if isinstance(recorded, float) else recorded


@pytest.mark.parametrize("name", CONFIGS)
def test_a_fit_gives_the_recorded_thresholds(name):
    assert figures_of(fit(name)) == pytest.approx(RECORDED[name]["fit"], rel=1e-4)


@pytest.mark.parametrize("name", CONFIGS)
def test_a_watch_gives_the_recorded_episodes_and_scores(name):
    before, after = recorded_blocks()
    assert run(stored(name)[0], before + after) == nearly(RECORDED[name]["run"])


@pytest.mark.parametrize("name", CONFIGS)
def test_a_watch_goes_on_from_a_state_that_was_stored_earlier(name):
    (before, after), (fitted, state) = recorded_blocks(), stored(name)
    watches = WatchSet()
    watches.put(0, fitted)
    results = [watches.advance(block) for block in before]
    assert summary(results, 0)["episodes"][-1]["cleared_us"] is None
    watches.put(0, fitted, state)
    assert summary([*results, *replay(watches, after)], 0) == nearly(RECORDED[name]["run"])


@pytest.mark.slow
def test_the_kernels_give_the_same_when_they_are_not_compiled():
    chosen = f"{__file__}::{test_a_watch_gives_the_recorded_episodes_and_scores.__name__}"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", chosen]
    done = subprocess.run(command, cwd=ROOT, env=environment(NUMBA_DISABLE_JIT="1"), capture_output=True, text=True)
    assert f"{len(CONFIGS)} passed" in done.stdout, done.stdout
