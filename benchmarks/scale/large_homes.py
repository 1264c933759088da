"""Homes with very many running watches, made in seconds, for this release or the baseline.

A real server learns the models of one site of five pumps. Its channels, models and saved states are then copied in
the store, without their history.
"""

import re
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.baseline import release_variables
from monitor.core.home import DATABASE_FILE
from monitor.core.state_parts import pack, unpack
from testbed.pumps import CHANNELS, duty, pump
from testbed.server import COMPILING_S, Server, wait_until

PUMPS = 5  # of a site
SITE_CHANNELS = PUMPS * len(CHANNELS)
LEARNED_ROWS = 1300  # so many that all that a watch remembers is filled
_FIRST_SITE = "site00000"
_COPIED = ("channels", "watches", "models", "watch_states", "latest_scores", "assets", "asset_models", "model_spans")


@dataclass(frozen=True)
class Plant:
    """Without asset models the channels are steady noise, since a changing load would keep plain watches in alarm."""

    channels: int
    asset_models: bool = False
    period_s: int = 1
    # So far back that the data's time stays behind the clock, however fast it is sent.
    first_s: int = field(default_factory=lambda: int(time.time()) - 100_000)

    @cached_property
    def assets(self):
        return [f"site{n // PUMPS:05}/pump{n % PUMPS}" for n in range(self.channels // len(CHANNELS))]

    def second(self, row):
        return self.first_s + row * self.period_s

    def values(self, first, end):
        """Those rows, by row, asset and channel. Copies of a pump share its load, and have noise of their own."""
        count = self.channels // len(CHANNELS)
        if not self.asset_models:
            noise = np.random.default_rng(first).normal(size=(end - first, count, len(CHANNELS)))
            # The last digit is odd and even in turn, as a value that repeats is taken for frozen and gets no score.
            return (2 * np.round(500 * noise) + np.arange(first, end)[:, None, None] % 2) / 1000
        loads = [duty(end, seed) for seed in range(PUMPS)]
        own = [pump(end, n, len(CHANNELS), loads[n % PUMPS]).to_numpy()[first:].round(3) for n in range(count)]
        return np.stack(own, axis=1)

    def lines(self, row, values, first_asset=0):
        """Line protocol with a line for each sample, which takes a server longer than one for each asset."""
        second, assets = self.second(row), self.assets[first_asset : first_asset + len(values)]
        return "".join(
            f"{series} {name}={value} {second}\n"
            for series, own in zip((name.replace("/", ",unit=") for name in assets), values.tolist(), strict=True)
            for name, value in zip(CHANNELS, own, strict=True)
        ).encode()

    def variables(self, baseline=False):
        """For its server. The baseline has no asset models to switch off."""
        return release_variables(baseline) | ({} if self.asset_models or baseline else {"BIASWATCH_ASSETS__LEARN": "0"})


def make_home(home, plant, baseline=False):
    """Its next row is LEARNED_ROWS."""
    site = Plant(SITE_CHANNELS, plant.asset_models, plant.period_s, plant.first_s)
    with Server(home, **plant.variables(baseline)) as server:
        body = b"".join(site.lines(row, own) for row, own in enumerate(site.values(0, LEARNED_ROWS)))
        server.http.post("/api/v2/write?precision=s", content=body).raise_for_status()
        wait_until(lambda: not server.get("/api/v1/watches/counts")["learning"], COMPILING_S)
    with duckdb.connect(Path(home) / DATABASE_FILE) as db:
        _copy_site(db, plant.channels // SITE_CHANNELS)


def _copy_site(db, sites):
    tables = [name for (name,) in db.execute("SHOW TABLES").fetchall() if name in _COPIED]
    # Watches and assets take their ids from one count.
    keys = sum(
        db.execute(f"SELECT count(*) FROM {name}").fetchall()[0][0] for name in tables if name in ("watches", "assets")
    )
    db.create_function("renumbered", renumbered_stretches, ["BLOB", "BIGINT"], "BLOB")
    for table in tables:
        steps = {
            "id": SITE_CHANNELS if table == "channels" else keys,
            "lead": SITE_CHANNELS,
            "watch": keys,
            "asset": keys,
        }
        changes = {"expired": "samples"} if table == "channels" else {}
        for column, kind, *_ in db.execute(f"DESCRIBE {table}").fetchall():
            if kind == "VARCHAR":
                changes[column] = f"replace({column}, '{_FIRST_SITE}', printf('site%05d', site))"
            elif column == "open_stretches":
                changes[column] = f"renumbered({column}, site * {keys})"
            elif column in steps:
                changes[column] = f"{column} + site * {steps[column]}"
        if table == "asset_models":
            changes["about_json"] = f"json_merge_patch({changes['about_json']}, {{'asset': {changes['asset']}}}::JSON)"
        changed = ", ".join(f'{change} AS "{column}"' for column, change in changes.items())
        db.execute(f"CREATE OR REPLACE TEMP TABLE original AS FROM {table}")
        for first in range(1, sites, 100):
            db.execute(
                f"""INSERT INTO {table} SELECT * EXCLUDE site REPLACE ({changed})
                FROM (FROM original, range(?, ?) sites(site) ORDER BY site, original.rowid)""",
                (first, min(first + 100, sites)),
            )


def renumbered_stretches(saved, step):
    """What `Output.save` gave, for the watches whose ids are so much higher."""
    parts = dict(unpack(saved))
    version, setup = parts.pop("setup")
    setup = re.sub(rb"(?<!\S)\d+", lambda watch: b"%d" % (int(watch[0]) + step), setup)
    return pack({str(int(watch) + step): own for watch, own in parts.items()} | {"setup": (version, setup)})


@contextmanager
def large_server(plant, baseline=False):
    with tempfile.TemporaryDirectory() as home:
        make_home(home, plant, baseline)
        with Server(home, **plant.variables(baseline)) as server:
            yield server
            server.kill()  # which spares it saving every watch
