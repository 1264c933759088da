"""Each limit, overstepped on a real server: the answer, its cost and the peak memory, beside the largest good request.

Run: python -m benchmarks.limits, on Linux. Exits with 1 if a limit is not named or the memory passes its cap.
"""

import os
import sys
import tempfile
from pathlib import Path

from testbed.limits import QUICK, SLOW, ask
from testbed.server import Server

CAP_MIB = 1536  # of the whole server
# The defaults of these two would take 100,000 watches and 200 million samples to reach.
SETTINGS = {"BIASWATCH_MOST_CHANNELS": "1000", "BIASWATCH_LARGEST_QUERY": "500000", "BIASWATCH_STALE_AFTER": "1d"}


def _memory_mib(process: Path, field: str) -> int:
    return int((process / "status").read_text().partition(f"{field}:")[2].split()[0]) >> 10


def _cpu_s(process: Path) -> float:
    return sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")


def main() -> int:
    failed = False
    with tempfile.TemporaryDirectory() as home, Server(home, **SETTINGS) as server:
        process = Path(f"/proc/{server.process.pid}")
        print(f"At rest the server holds {_memory_mib(process, 'VmRSS')} MiB.\n")
        print("| Request | Status | Server's CPU (s) | Peak memory (MiB) |\n|---|---|---|---|")
        for case in QUICK + SLOW:
            (process / "clear_refs").write_text("5")  # starts the peak afresh
            before_s = _cpu_s(process)
            status, text = ask(server, case)
            peak = _memory_mib(process, "VmHWM")
            print(f"| {case.name} | {status} | {_cpu_s(process) - before_s:.2f} | {peak:,} |", flush=True)
            if status != case.status or case.words not in text or peak > CAP_MIB:
                failed = True
                print(f"FAILED: {text[:300]}")
        failed |= server.http.get("/healthz").status_code != 200
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
