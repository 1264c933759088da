"""A real server: its metrics, a backup while it runs, and a disk that takes no more."""

import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from monitor.core.times import SECOND_US, iso
from testbed.server import START_US, biaswatch, wait_until
from tests.engine.site import noise


def scrape(server):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


def test_metrics_and_backup_tell_what_was_stored(server, tmp_path):
    values = noise(1700, steps=[(1500, None, 4)])
    server.post_samples("a", values)
    server.post_samples("a", [values[0], 99.0])
    seen = scrape(server)
    by_name = {key[0]: value for key, value in seen.items()}
    counts = [by_name[f"biaswatch_samples_{what}_total"] for what in ("stored", "duplicates", "rejected")]
    assert counts == [1700, 1, 1]
    assert seen["biaswatch_alarms_open", "unacknowledged"] == seen["biaswatch_watches", "alarm"] == 1
    assert by_name["biaswatch_up"] == 1
    assert by_name["biaswatch_store_bytes"] > 0

    assert biaswatch("backup", tmp_path / "backup.zip", "--home", server.home).returncode == 0
    restored = biaswatch("restore", tmp_path / "backup.zip", "--home", tmp_path / "new")
    assert "1 channel, 1,700 samples, 1 alarm" in " ".join(restored.stdout.split())


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size, as only Linux can")
def test_a_disk_that_takes_no_more_loses_nothing_and_recovers(server):
    import resource

    values = noise(2400, steps=[(2000, None, 4)])

    def post(first):
        samples = [
            {"channel": "a", "time": iso(START_US + n * SECOND_US), "value": values[n]}
            for n in range(first, first + 600)
        ]
        return server.http.post("/api/v1/samples", json={"samples": samples})

    assert [post(first).status_code for first in (0, 600, 1200)] == [200] * 3
    log_bytes = (server.home / "biaswatch.duckdb.wal").stat().st_size
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (log_bytes + 1000, resource.RLIM_INFINITY))
    refused = post(1800)
    assert (refused.status_code, "Retry-After" in refused.headers) == (503, True)
    assert server.http.get("/healthz").status_code == 503
    assert scrape(server)[("biaswatch_up",)] == 0

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_until(lambda: server.http.get("/healthz").is_success)
    assert post(1800).json()["stored"] == 600
    server.kill()
    server.start()
    assert (server.get("/api/v1/channels")[0]["samples"], len(server.get("/api/v1/alarms"))) == (2400, 1)
