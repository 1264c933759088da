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
    asset_versions: int  # of all assets


def _incidents_of(server):
    fields = ("raised_at", "changed_at", "cleared_at", "suspect", "channels")
    return {one["id"]: [one[name] for name in fields] for one in server.get("/api/v1/incidents", limit=10_000)}


def _versions_of(server):
    found = {asset: server.get("/api/v1/assets/models", asset=asset) for asset in server.get("/api/v1/assets")}
    return [(asset, one["version"], one["include"]) for asset, own in found.items() for one in own["versions"]]


def run(folder, kills, plant, longest_life_s=1.5, fewest_batches=0, first_batches=0, settings=""):
    """The first so many batches are sent before any kill. `settings` are TOML tables."""
    rng = random.Random(0)
    for name in ("killed", "unbroken"):
        (folder / name).mkdir()
        (folder / name / "biaswatch.toml").write_text(SETTINGS + settings)
    with webhook() as hook:
        (folder / "killed" / "biaswatch.toml").write_text(
            f'{SETTINGS}{settings}[[notify]]\nname = "hook"\nurl = "{hook.url}"\n'
        )
        with Server(folder / "killed") as server:
            for number in range(batches := first_batches):
                plant.send(server, number).raise_for_status()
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
            alarms, incidents = alarms_of(server), _incidents_of(server)
            versions = _versions_of(server)
            wait_until(lambda: not server.get("/api/v1/notifications")[0]["waiting"], 120)
        notified = {int(number) for *_, message in hook.calls for number in re.findall(r"\?id=(\d+)", message)}
    with Server(folder / "unbroken") as server:
        for number in range(batches):
            plant.send(server, number).raise_for_status()
        same = (alarms_of(server), _incidents_of(server), _versions_of(server)) == (alarms, incidents, versions)
    samples = batches * plant.rows_in_batch * len(plant.names)
    return Outcome(kills, samples, lost, doubled, len(alarms), same, len(incidents.keys() - notified), len(versions))
