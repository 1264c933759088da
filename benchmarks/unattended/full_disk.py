"""A disk that really fills, and a backup under load.

Run: python -m benchmarks.unattended.full_disk FOLDER, where FOLDER is an empty file system of its own, of 64 to
512 MB (such as `mount -t tmpfs -o size=128m none FOLDER`). It is filled to the last byte.
"""

import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from testbed.plant import Plant, alarms_of
from testbed.server import Server, biaswatch, wait_until

LARGEST_DISK = 512 << 20
PLANT = Plant(20, 100, fault_every=4000)
SETTINGS = {"BIASWATCH_STALE_AFTER": "1d"}


def fill(path, leave):
    with suppress(OSError), path.open("ab", buffering=0) as file:
        while (room := shutil.disk_usage(path.parent).free - leave) > 0:
            file.write(bytes(min(room, 1 << 20)))


def full_disk(disk):
    with Server(disk / "home", **SETTINGS) as server:
        batches = 0
        for name, leave in (("filled by the store", 30 << 20), ("filled by another program", 0)):
            fill(disk / "ballast", leave)
            while (answer := PLANT.send(server, batches)).is_success:
                batches += 1
            health = server.http.get("/healthz").status_code
            print(f"{name}: {answer.status_code}, Retry-After {answer.headers['retry-after']}, /healthz {health}")
            print(f"  {answer.json()['message']}")
            print(f"  alarms can be read: {server.http.get('/api/v1/alarms').is_success}")
            if not leave:
                server.kill()
                server.start(health=503)
                print("  killed, it starts again on the full disk and says so")
            (disk / "ballast").unlink()
            freed = time.monotonic()
            wait_until(lambda number=batches: PLANT.send(server, number).is_success)
            batches += 1
            print(f"  accepted again after {time.monotonic() - freed:.1f} s")
        print(f"{batches * 2000:,} samples acknowledged; (lost, doubled) = {PLANT.compare(server, batches)}")


def backup_under_load(scratch):
    with Server(scratch / "home", **SETTINGS) as server, ThreadPoolExecutor(1) as pool:
        for number in range(200):
            PLANT.send(server, number).raise_for_status()
        backup = pool.submit(biaswatch, "backup", scratch / "backup.zip", "--home", server.home)
        batches = 200
        while not backup.done():
            PLANT.send(server, batches).raise_for_status()
            batches += 1
        alarms = alarms_of(server)
    print(f"{(batches - 200) * 2000:,} samples arrived during the backup. {backup.result().stdout.strip()}")
    print(biaswatch("restore", scratch / "backup.zip", "--home", scratch / "restored").stdout.strip())
    with Server(scratch / "restored", **SETTINGS) as server:
        print(f"Of the 400,000 acknowledged before it, (lost, doubled) = {PLANT.compare(server, 200)}")
        for number in range(200, batches):
            PLANT.send(server, number).raise_for_status()
        print(f"With the later ones sent again, the same {len(alarms)} alarms: {alarms_of(server) == alarms}")


if __name__ == "__main__":
    disk = Path(sys.argv[1])
    if shutil.disk_usage(disk).total > LARGEST_DISK or any(disk.iterdir()):
        sys.exit(f"{disk} must be an empty file system of at most 512 MB, since it will be filled")
    full_disk(disk)
    with tempfile.TemporaryDirectory() as folder:
        backup_under_load(Path(folder))
