"""Finding the like incidents among many, on a fleet of like pumps."""

import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from monitor.alarms.incident import ModelView
from monitor.engine.engine import Engine
from monitor.sources.batch import BatchBuilder

INCIDENTS, ASSETS, CHANNELS = 100_000, 1000, 10

# Each incident has three alarms. `kinds` is how many different faults there are.
_FILL = """
    CREATE OR REPLACE TEMP TABLE made AS
        SELECT n AS id, 'pump ' || n % {assets} AS asset, hash(n) % {kinds} AS fault, n * 1000000 AS raised_us
        FROM range(1, {incidents} + 1) AS numbers(n);
    DELETE FROM incidents; DELETE FROM alarms;
    INSERT INTO incidents BY NAME SELECT id, asset, 'model' AS origin,
        replace('{view}', 'SUSPECT', asset || '/sensor ' || fault % {channels}) AS view_json FROM made;
    INSERT INTO alarms BY NAME SELECT 3 * id + k AS id, id AS incident, asset, '' AS unit, 'bias' AS kind,
        asset || '/sensor ' || (fault + k) % {channels} AS channel, channel AS watch, 'closed' AS state,
        raised_us + k AS raised_us, raised_us AS changed_us, raised_us + 9 AS cleared_us, 'medium' AS priority,
        if(fault < {channels}, 1, -1) * (1 + hash(id, k) % 100 / 100) AS bias, '{{}}' AS diagnosis_json
    FROM made, range(3) AS alarms(k)
"""


def rows(incidents=INCIDENTS):
    view = ModelView(suspect="SUSPECT", channels=("SUSPECT",), channel="SUSPECT", kind="bias", unit="")
    sizes = {"assets": ASSETS, "channels": CHANNELS, "incidents": incidents, "view": view.model_dump_json()}
    with tempfile.TemporaryDirectory() as home, Engine(Path(home)) as engine:
        batch = BatchBuilder()
        for n, (asset, channel) in enumerate(np.ndindex(ASSETS, CHANNELS)):
            batch.add(n, f"pump {asset}/sensor {channel}", 0, 1.0)
        engine.inflow.ingest(batch.build(), "benchmark", "history")
        for kinds, words in ((2 * CHANNELS, f"{2 * CHANNELS} kinds of fault"), (1, "all alike")):
            sql = _FILL.format(kinds=kinds, **sizes)
            engine._context.write(lambda live, db, now_us, sql=sql: db.run(sql))
            seconds = []
            for _ in range(5):
                start = time.perf_counter()
                assert len(engine.alarm_history.seen_before(incidents)) == 5
                seconds.append(time.perf_counter() - start)
            yield (
                f"Seen before, among {incidents:,} incidents on {ASSETS:,} assets, {words}",
                f"{median(seconds):.2f} s",
                "",
            )
