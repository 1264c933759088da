"""Kills a server at random moments under load, and compares its home with that of an unbroken run."""

import random
import re
import threading
from dataclasses import dataclass

import httpx

from testbed.plant import alarms_of
from testbed.server import Server, wait_until
from testbed.webhook import webhook

# The plant's clock is not the real one, so silence means nothing here.
SETTINGS = 'stale_after = "1d"\n'


@dataclass(frozen=True)
class Outcome:
    kills: int
    acknowledged_samples: int
    lost: int
    doubled: int
    alarms: int
    same_alarms_as_unbroken: bool
    not_notified: int


def run(folder, kills, plant, longest_life_s=1.5, fewest_batches=0):
    rng = random.Random(0)
    for name in ("killed", "unbroken"):
        (folder / name).mkdir()
        (folder / name / "biaswatch.toml").write_text(SETTINGS)
    with webhook() as hook:
        (folder / "killed" / "biaswatch.toml").write_text(f'{SETTINGS}[[notify]]\nname = "hook"\nurl = "{hook.url}"\n')
        with Server(folder / "killed") as server:
            batches = 0
            for _ in range(kills):
                killer = threading.Timer(rng.uniform(0, longest_life_s), server.process.kill)
                killer.start()
                try:
                    # The batch that was cut off is sent again, whether or not it had been committed.
                    while True:
                        plant.send(server, batches).raise_for_status()
                        batches += 1
                except httpx.TransportError:
                    killer.join()
                server.kill()
                server.start()
            first, batches = batches, max(batches + 1, fewest_batches)
            for number in range(first, batches):
                plant.send(server, number).raise_for_status()
            lost, doubled = plant.compare(server, batches)
            alarms = alarms_of(server)
            wait_until(lambda: not server.get("/api/v1/notifications")[0]["waiting"], 120)
        notified = {int(number) for *_, message in hook.calls for number in re.findall(r"alarm=(\d+)", message)}
    with Server(folder / "unbroken") as server:
        for number in range(batches):
            plant.send(server, number).raise_for_status()
        same = alarms_of(server) == alarms
    samples = batches * plant.rows_in_batch * len(plant.names)
    return Outcome(kills, samples, lost, doubled, len(alarms), same, len(set(range(1, len(alarms) + 1)) - notified))
