"""Fills numba's cache before the tests start. The demo has a watch of every kind, and the pump is an asset."""

import tempfile
from pathlib import Path

import monitor
from monitor.engine.demo import Demo
from monitor.engine.engine import Engine
from monitor.engine.serving import warm_kernels
from tests.asset.machines import NOMINAL, pump, shifted, stops

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, Engine(Path(home)) as engine:
        warm_kernels(engine.settings)
        Demo(engine)
    frame = pump(0, lambda load: load * ~stops())
    monitor.fit_asset(frame[:NOMINAL]).diagnose(shifted(frame, current=9)[NOMINAL:])
