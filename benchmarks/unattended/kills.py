"""kill -9 at random moments under load, beside an unbroken run. Run: python -m benchmarks.unattended.kills [KILLS]"""

import sys
import tempfile
from pathlib import Path

from testbed.kills import run
from testbed.plant import Plant, PumpPlant

if __name__ == "__main__":
    kills = int(sys.argv[1]) if sys.argv[1:] else 100
    plants = {
        "Plain watches": (Plant(8, 37, fault_every=6000), "[assets]\nlearn = false\n"),
        "Asset models": (PumpPlant(2, 37, fault_every=3000, rows=1_000_000), ""),
    }
    for name, (plant, settings) in plants.items():
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: {run(Path(scratch), kills, plant, settings=settings)}", flush=True)
