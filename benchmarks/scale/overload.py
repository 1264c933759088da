"""500 gateways empty their buffers at once, faster than the server can take them, and repeat what is refused."""

import time
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np

from benchmarks.scale.gateways import connect, peak_memory_gib, post
from benchmarks.scale.large_homes import LEARNED_ROWS, Plant, large_server
from monitor.core.home import DATABASE_FILE
from monitor.core.times import SECOND_US, iso

GATEWAYS, ROWS_A_REQUEST = 500, 500


def _overload(server, plant, requests):
    """Returns each answer's time, delay and status; the peak memory twice a second; and the values."""
    values, answers = plant.values(LEARNED_ROWS, LEARNED_ROWS + requests * ROWS_A_REQUEST), []
    share = len(plant.assets) // GATEWAYS

    def bodies(asset):
        lines = [plant.lines(LEARNED_ROWS + n, own[asset : asset + share], asset) for n, own in enumerate(values)]
        return [b"".join(lines[first : first + ROWS_A_REQUEST]) for first in range(0, len(lines), ROWS_A_REQUEST)]

    def send(buffer):
        with connect(server) as connection:
            while buffer:
                sent_s = time.monotonic()
                answer = post(connection, buffer[0])
                answers.append((time.monotonic() - start_s, time.monotonic() - sent_s, answer.status))
                if answer.status == 503:
                    time.sleep(int(answer.headers["Retry-After"]))
                    continue
                odd = [
                    name for name in ("duplicates", "late", "unjudged") if answer.headers[f"biaswatch-{name}"] != "0"
                ]
                assert not odd, odd
                buffer.pop(0)

    buffers, start_s = [bodies(n * share) for n in range(GATEWAYS)], time.monotonic()
    with ThreadPoolExecutor(GATEWAYS) as pool:
        sending, memory_gib = [pool.submit(send, buffer) for buffer in buffers], []
        while not all(one.done() for one in sending):
            memory_gib.append(peak_memory_gib(server.process.pid))
            time.sleep(0.5)
        for one in sending:
            one.result()
    return np.array(answers), memory_gib, values


def rows(requests=3):
    plant = Plant(10_000)
    with large_server(plant) as server:
        answers, memory_gib, values = _overload(server, plant, requests)
        first_us, last_us = (plant.second(LEARNED_ROWS + row) * SECOND_US for row in (0, len(values) - 1))
        asked = {"watch": f"{plant.assets[0]}/load", "start": iso(first_us), "end": iso(last_us), "points": 10_000}
        scored = {len(own["time"]) for own in server.get("/api/v1/series/scores", **asked).values()}
        unjudged = server.get("/api/v1/status")["unjudged"]
        server.kill()
        with duckdb.connect(server.home / DATABASE_FILE) as db:
            sql = "SELECT count(*), count(DISTINCT (channel, time_us)), sum(value) FROM samples WHERE time_us >= ?"
            stored, distinct, total = db.execute(sql, [first_us]).fetchall()[0]
            judged = db.execute("SELECT count(*) FROM latest_scores WHERE time_us = ?", [last_us]).fetchall()[0][0]
    assert stored == distinct == values.size
    assert np.isclose(total, values.sum())
    assert (judged, scored) == (plant.channels, {len(values)}), (judged, scored)
    assert not unjudged["any"], unjudged

    (at_s, took_s, _), refused = answers.T, answers[:, 2] == 503
    refusals = (
        f"{refused.sum():,} refused, the first after {at_s[refused].min():.0f} s" if refused.any() else "NONE refused"
    )
    halves = np.array_split(took_s, 2)
    yield (
        f"Overload: {GATEWAYS} gateways send {values.size:,} samples as fast as they can",
        f"{values.size / at_s.max():,.0f} samples/s; {refusals}; each sample stored once and judged; slowest answer "
        f"{halves[0].max():.1f} s in the first half, {halves[1].max():.1f} s in the second; peak memory "
        f"{memory_gib[len(memory_gib) // 2]:.2f} GiB halfway, {memory_gib[-1]:.2f} GiB at the end",
        "",
    )
