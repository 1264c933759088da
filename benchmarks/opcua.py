"""Whether a server keeps up with OPC UA variables that change once a second, and the CPU that it takes.

    python -m benchmarks.opcua [--variables 2000] [--seconds 45]

node-opcua sends them, signed and encrypted, from another process. Needs `npm ci --prefix testbed/node`.
"""

import argparse
import base64
import hashlib
import socket
import sys
import tempfile
import time
from pathlib import Path

import psutil

from testbed.node_programs import NodeProgram, why_missing
from testbed.server import Server, wait_until

SETTLING_S = 5


def measure(variables, seconds, folder):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    now_ms = time.time_ns() // 1_000_000
    tree = [{"path": f"Plant/Machine {n // 20}/Sensor {n % 20}", "time": now_ms} for n in range(variables)]
    with NodeProgram("opcua_server.js", folder) as plant:
        certificate = base64.b64decode(plant.ask("start", port=port, tree=tree))
        (home := folder / "home").mkdir()
        (home / "biaswatch.toml").write_text(
            f'[[opcua]]\nurl = "opc.tcp://127.0.0.1:{port}"\nbrowse = ["Plant"]\n'
            f'server_fingerprint = "{hashlib.sha256(certificate).hexdigest()}"\n'
        )
        with Server(home) as server:

            def stored():
                return server.get("/api/v1/sources")[0]["stored"]

            def cpu_s():
                return sum(psutil.Process(server.process.pid).cpu_times()[:2])

            wait_until(lambda: stored() == variables, 120)
            plant.ask("tick", times=SETTLING_S + seconds)
            time.sleep(SETTLING_S)
            began_s, before_s = time.monotonic(), cpu_s()
            time.sleep(seconds)
            share = (cpu_s() - before_s) / (time.monotonic() - began_s)
            sent = variables * (1 + SETTLING_S + seconds)
            wait_until(lambda: stored() >= sent)
            behind_s = time.time() - plant.ask("last_tick") / 1000
            print(f"{variables:,} variables at 1 Hz for {seconds} s: {stored():,} of {sent:,} values stored")
            print(f"The last was stored {behind_s:.1f} s after its change. The server took {share:.0%} of one core.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variables", type=int, default=2000)
    parser.add_argument("--seconds", type=int, default=45)
    arguments = parser.parse_args()
    if why := why_missing():
        sys.exit(why)
    with tempfile.TemporaryDirectory(prefix="biaswatch-") as scratch:
        measure(arguments.variables, arguments.seconds, Path(scratch))
