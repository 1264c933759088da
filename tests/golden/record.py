"""Records what every kind of watch gives now: python -m tests.golden.record

Run it only after a change that is meant to change results, and say in the commit which ones moved.
`watches.zip` holds the fitted watches and their saved states. It is written once, since it stands for what users have
stored; delete it only to add a kind of watch.
"""

import json
import re
import zipfile
from pathlib import Path

from monitor.watch.fitted import FittedWatch
from monitor.watch.replay import replay
from monitor.watch.watch_set import WatchSet
from tests.golden.cases import CONFIGS, fit, recorded_blocks, summary

RESULTS, WATCHES = Path(__file__).with_name("results.json"), Path(__file__).with_name("watches.zip")


def stored(name):
    """A fitted watch, and its state after the first of the recorded blocks."""
    with zipfile.ZipFile(WATCHES) as archive:
        return FittedWatch.model_validate_json(archive.read(f"{name}.json")), archive.read(f"{name}.state")


def run(fitted, blocks, state=None):
    watches = WatchSet()
    watches.put(0, fitted, state)
    return summary(list(replay(watches, blocks)), 0)


def figures_of(fitted):
    return [fitted.tolerance, fitted.report.samples, *(threshold.value for threshold in fitted.thresholds)]


def _store_watches(before):
    with zipfile.ZipFile(WATCHES, "w", zipfile.ZIP_LZMA) as archive:
        for name in CONFIGS:
            watches, fitted = WatchSet(), fit(name)
            watches.put(0, fitted)
            for block in before:
                watches.advance(block)
            archive.writestr(f"{name}.json", fitted.model_dump_json())
            archive.writestr(f"{name}.state", watches.save(0))


if __name__ == "__main__":
    before, after = recorded_blocks()
    if not WATCHES.exists():
        _store_watches(before)
    results = {}
    for name in CONFIGS:
        results[name] = {"fit": figures_of(fit(name)), "run": run(stored(name)[0], before + after)}
    # A line for each innermost list.
    RESULTS.write_text(re.sub(r"\[[^][{}]*]", lambda m: " ".join(m[0].split()), json.dumps(results, indent=1)) + "\n")
