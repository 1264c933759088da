"""kill -9 at random moments under load, beside an unbroken run. Run: python -m benchmarks.unattended.kills [KILLS]"""

import sys
import tempfile
from pathlib import Path

from testbed.kills import run
from testbed.plant import Plant

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(run(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100, Plant(8, 37, fault_every=6000)))
