import json
import subprocess
import sys

import pytest
from distributed import LocalCluster

from testbed.server import environment, wait_until


def write(path, frame):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.to_parquet(path)


@pytest.fixture
def backtest(run):
    def as_json(folder, *more):
        done = run("backtest", "--folder", folder, "--json", *more)
        assert done.code == 0, done.err
        return json.loads(done.out)

    return as_json


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes, by name. Nothing restarts a worker."""
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **local) as made:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", made.scheduler_address, "--no-nanny"]
        command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += [f"--local-directory={tmp_path}"]
        variables = environment(TMPDIR=str(tmp_path))
        processes = {name: subprocess.Popen([*command, f"--name={name}"], env=variables) for name in ("a", "b")}
        try:
            wait_until(lambda: len(made.scheduler.workers) == 2, 120)
            yield made, processes
        finally:
            for process in processes.values():
                process.kill()
                process.wait()
