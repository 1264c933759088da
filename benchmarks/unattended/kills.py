"""kill -9 at random moments, beside an unbroken run. Run: python -m benchmarks.unattended.kills [KILLS] [load]

The kills fall during replays, undos and renames, or with `load` while samples come in. Half are of plain watches, and
half of asset models.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from testbed.kills import run
from testbed.plant import Plant, PumpPlant

if __name__ == "__main__":
    kills = int(sys.argv[1]) if sys.argv[1:] else 100
    load = sys.argv[2:] == ["load"]
    during, fault_every = (("load",), 3000) if load else (("replay", "undo", "rename"), 500)
    # How a model grows depends on the order in which samples come, so the others keep theirs fixed.
    fixed = "" if load else "[assets]\ngrow = false\n"
    plants = {
        "Plain watches": (Plant(8, 37, 2 * fault_every), "[assets]\nlearn = false\n"),
        "Asset models": (PumpPlant(2, 37, fault_every, rows=1_000_000), fixed),
    }
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as side_by_side:
        runs, first = {}, 0 if load else 62  # by then each has a model, and its first fault is near
        for name, (plant, settings) in plants.items():
            (folder := Path(scratch) / name).mkdir()
            runs[name] = side_by_side.submit(
                run, folder, kills // 2, plant, during, first_batches=first, settings=settings
            )
        for name, outcome in runs.items():
            print(f"{name}: {outcome.result()}", flush=True)
