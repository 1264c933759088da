"""Whether the public whole-machine sets, imported into a home, give the incidents that `diagnose` gives.

Growth is off, the nominal range is the same, and each run has a home of its own.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import monitor
from benchmarks.reference import REFERENCE
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.engine.settings import Settings
from monitor.sources.files import FileOptions, read_file
from monitor.watch.selection import Selection

FOLDER = REFERENCE / "data" / "assets"


def microseconds(time):
    return None if pd.isna(time) else pd.Timestamp(time).value // 1000


def imported(nominal, run):
    settings = Settings(timezone="UTC", assets={"grow": False})
    with tempfile.TemporaryDirectory() as home, Engine(Path(home), settings) as engine:
        pd.concat([nominal, run]).sort_index().rename_axis("time").to_parquet(path := Path(home) / "set.parquet")
        with read_file(path, FileOptions(timezone="UTC", asset="set")) as reading:
            engine.import_file(reading, LOCAL_USER)
        healthy = Selection.between(*map(microseconds, nominal.index[[0, -1]]))
        engine.asset_models.save(engine.asset_models.fit("set", healthy, by=LOCAL_USER), LOCAL_USER, judge_again=True)
        found = [one for one in engine.alarm_history.incidents() if one.raised_us > healthy.include[0].end_us]
    return [(one.suspect.removeprefix("set/"), one.changed_us, one.raised_us, one.cleared_us) for one in found]


def diagnosed(model, run):
    found = model.diagnose(run).incidents.itertuples()
    return [(one.suspect, *map(microseconds, (one.changed_at, one.raised_at, one.cleared_at))) for one in found]


def rows(names=()):
    for name, entry in json.loads((FOLDER / "index.json").read_text()).items():
        if name in (names or [name]):
            frame = pd.read_parquet(FOLDER / f"{name}.parquet")
            nominal, began_s = frame.loc[slice(*entry["nominal"])], time.monotonic()
            model, runs = monitor.fit_asset(nominal), [frame.loc[slice(*ends)] for ends in entry["runs"]]
            pairs = [(imported(nominal, run), diagnosed(model, run)) for run in runs]
            same, (found, wanted) = (
                sum(a == b for a, b in pairs),
                (sum(map(len, own)) for own in zip(*pairs, strict=True)),
            )
            measured = f"{found} incidents; the same in {same} of {len(runs)} runs; {time.monotonic() - began_s:.0f} s"
            yield f"The set {name}, imported", measured, f"diagnose: {wanted} incidents"


if __name__ == "__main__":
    for row in rows(sys.argv[1:]):
        print(*row, sep=" | ", flush=True)
