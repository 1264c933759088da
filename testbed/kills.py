"""Kills a server at random moments, and compares its home with that of an unbroken run that made no mistake."""

import random
import re
import threading
import time
from collections import Counter
from dataclasses import dataclass

import httpx

from testbed import mistakes
from testbed.plant import alarms_of
from testbed.server import Server, wait_until
from testbed.webhook import webhook

# The plant's clock is not the real one, so silence means nothing here.
SETTINGS = 'stale_after = "1d"\n'


@dataclass(frozen=True)
class Outcome:
    kills: int
    cut_off: dict[str, int]  # by the kind of request, how many a kill left without an answer
    acknowledged_samples: int
    lost: int
    doubled: int
    half_done: int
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


def _kill_under_load(server, plant, batches, after_s):
    """Returns how many batches have been acknowledged. The one that was cut off is to be sent again."""
    killer = threading.Timer(after_s, server.process.kill)
    killer.start()
    try:
        while True:
            plant.send(server, batches).raise_for_status()
            batches += 1
    except httpx.TransportError:
        killer.join()
    return batches


def _kill_during(server, request, after_s):
    """Returns how long the request took, or None if the kill came first. It comes at the latest with the answer."""
    killer, began_s = threading.Timer(after_s, server.process.kill), time.monotonic()
    killer.start()
    try:
        request()
    except httpx.TransportError:
        return None
    finally:
        killer.cancel()
    return time.monotonic() - began_s


def run(folder, kills, plant, during=("load",), longest_life_s=1.5, fewest_batches=0, first_batches=0, settings=""):
    """The kills take turns at falling `during` plain load, or one of the requests in mistakes.py.

    The first so many batches are sent before any kill. `settings` are TOML tables.
    """
    rng, cut_off, half_done = random.Random(0), Counter(), 0
    took_s = dict.fromkeys(during, longest_life_s / 4)  # a guess, which each kill corrects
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
            for kind in (during[n % len(during)] for n in range(kills)):
                if kind == "load":
                    batches = _kill_under_load(server, plant, batches, rng.uniform(0, longest_life_s))
                    cut_off[kind] += 1
                else:
                    request = getattr(mistakes, kind)(server, plant, batches)
                    batches += mistakes.LATE_BATCHES * (kind == "replay")
                    answered_s = _kill_during(server, request, rng.uniform(0, took_s[kind]))
                    took_s[kind] = answered_s or 1.1 * took_s[kind]
                    cut_off[kind] += answered_s is None
                server.kill()
                server.start()
                if kind != "load":
                    half_done += mistakes.put_right(server, plant, batches)
                plant.send(server, batches).raise_for_status()
                batches += 1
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
        unbroken = alarms_of(server), sorted(_incidents_of(server).values(), key=str), _versions_of(server)
    same = unbroken == (alarms, sorted(incidents.values(), key=str), versions)
    samples = batches * plant.rows_in_batch * len(plant.names)
    counts = samples, lost, doubled, half_done, len(alarms)
    return Outcome(kills, dict(cut_off), *counts, same, len(incidents.keys() - notified), len(versions))
