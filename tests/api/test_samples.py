import gzip
import io
import json
import time

import numpy as np
import pandas as pd
import pytest
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS

from monitor.api.routes import LARGEST_BODY
from monitor.core.times import SECOND_US
from testbed.server import START_US
from tests.unattended.test_running_server import scrape


def exported(site, **query):
    response = site.http.get("/api/v1/samples/export", params={"format": "parquet", **query})
    return pd.read_parquet(io.BytesIO(response.content))


def test_one_bad_sample_costs_no_other(site, asset):
    name = f"{asset}/flow"
    samples = [
        {"channel": name, "time": "2025-03-01T00:00:00Z", "value": 1},
        {"channel": name, "time": "2025-03-01T00:00:01Z", "value": "high"},
        {"channel": name, "time": "2099-03-01T00:00:00Z", "value": 1},
        {"channel": name, "time": "2025-03-01T00:00:02Z", "value": float("nan")},
        {"channel": name, "time": "2025-03-01T00:00:00Z", "value": 1},
        {"channel": name, "time": "2025-03-01T00:00:00Z", "value": 2},
        {"channel": name, "time": "2025-03-01T01:00:03", "value": 3, "unit": "bar"},
    ]
    receipt = site.http.post("/api/v1/samples", content=json.dumps({"samples": samples})).json()
    assert (receipt["stored"], receipt["duplicates"]) == (2, 1)
    assert [set(one) for one in receipt["rejected"]] == [{"index", "reason"}] * 4
    assert [one["index"] for one in receipt["rejected"]] == [1, 2, 3, 5]
    (channel,) = [one for one in site.get("/api/v1/channels") if one["name"] == name]
    fixed = {"name": name, "unit": "bar", "samples": 2, "last_time": "2025-03-01T00:00:03Z", "state": "learning"}
    assert channel.items() >= fixed.items()
    assert [one["index"] for one in site.get("/api/v1/rejections") if one["channel"] == name] == [1, 2, 3, 5]
    assert {source["name"]: source for source in site.get("/api/v1/sources")}["http"]["rejected"] >= 4


def test_channels_are_paged(site, asset):
    for name in "abc":
        site.post_samples(f"{asset}/{name}", [1])
    whole = site.get("/api/v1/channels", limit=10_000)
    assert site.get("/api/v1/channels", limit=2, offset=1) == whole[1:3]
    assert site.http.get("/api/v1/channels?limit=10001").status_code == 400


def test_a_unit_can_be_set(site, asset):
    site.post_samples(f"{asset}/a", [1])
    site.post("/api/v1/channels/unit", channel=f"{asset}/a", unit="°C")
    assert site.get("/api/v1/watch", watch=f"{asset}/a")["unit"] == "°C"


def test_the_official_influxdb_client_writes_with_gzip(site):
    points = [
        Point("influx").tag("b", "line 1").tag("a", "x").field("t", 20.5 + n).field("s", "on").time(START_US + n, "us")
        for n in range(3)
    ]
    with InfluxDBClient(site.url, token="any", org="any", enable_gzip=True) as client:
        client.write_api(SYNCHRONOUS).write("any", record=points)
    stored = exported(site, asset="influx")
    assert set(stored["channel"]) == {"influx/x/line 1/t"}
    assert list(stored["value"]) == [20.5, 21.5, 22.5]
    assert stored["time"].iloc[2] == pd.Timestamp("2025-03-01T00:00:00.000002Z")


def test_one_bad_line_in_a_hundred_is_named_and_the_rest_are_stored(site):
    lines = [f'hundred v={n},s="x" {1_740_787_200 + n}' for n in range(100)]
    lines[41] = "hundred v="
    response = site.http.post("/api/v2/write?precision=s", content="\n".join(lines))
    assert (response.status_code, response.json()["line"]) == (400, 42)
    assert "line 42" in response.json()["message"]
    assert (response.headers["biaswatch-stored"], response.headers["biaswatch-skipped-strings"]) == ("99", "99")
    assert len(exported(site, asset="hundred")) == 99
    del lines[41]
    assert site.http.post("/api/v2/write?precision=s", content="\n".join(lines)).status_code == 204
    assert site.http.post("/api/v2/write?precision=fortnight", content=lines[0]).status_code == 400


def test_gzip_members_joined_end_to_end_are_all_read(site):
    body = gzip.compress(b"joined v=1 1\n" * 200_000) + gzip.compress(b"joined v=2 2\n")
    response = site.http.post("/api/v2/write?precision=s", content=body, headers={"content-encoding": "gzip"})
    assert (response.headers["biaswatch-stored"], response.headers["biaswatch-duplicates"]) == ("2", "199999")


@pytest.mark.parametrize(
    ("body", "encoding", "status", "words"),
    [
        (b"cut v=1 1", "gzip", 400, "not"),
        (gzip.compress(b"cut v=1 1\n" * 50, mtime=0)[:-6], "gzip", 400, "cut short"),
        (b"cut v=1 1", "br", 415, "gzip"),
    ],
    ids=["plain", "cut", "unknown"],
)
def test_a_body_that_cannot_be_decompressed_stores_nothing(site, body, encoding, status, words):
    response = site.http.post("/api/v2/write", content=body, headers={"content-encoding": encoding})
    assert response.status_code == status
    assert words in response.json()["message"]
    assert "cut" not in site.get("/api/v1/assets")


def test_bodies_are_bounded_before_and_after_decompression(site):
    spaces = b" " * (LARGEST_BODY["json"] + 1)
    for content in (spaces, iter([spaces])):
        response = site.http.post("/api/v1/models/fit", content=content)
        assert (response.status_code, "4 MiB" in response.json()["message"]) == (413, True)
    packed = gzip.compress(b"\n" * (LARGEST_BODY["samples"] + 1), 1)
    response = site.http.post("/api/v2/write", content=packed, headers={"content-encoding": "gzip"})
    assert (response.status_code, "decompressed" in response.json()["message"]) == (413, True)


def test_a_file_is_inspected_and_imported_with_its_options(site):
    rows = [f"01/02/2025 00:{n // 60:02}:{n % 60:02};{n % 7},5" for n in range(120)]
    body = "\n".join(["Time;Level [m]", *rows, "01/02/2025 00:02:00;-999"]).encode()
    assert "date-order" in site.http.post("/api/v1/files/inspect", content=body).json()["message"]
    options = {"date_order": "dmy", "missing": "-999", "asset": "tank", "name": "../level.csv"}
    (channel,) = site.http.post("/api/v1/files/inspect", content=body, params=options).json()["channels"]
    assert (channel["name"], channel["unit"], channel["start"]) == ("tank/Level", "m", "2025-01-31T23:00:00Z")
    report = site.http.post("/api/v1/files/import", content=body, params={**options, "nominal_rows": 100}).json()
    assert (report["stored"], report["duplicates"]) == (120, 0)
    assert site.get("/api/v1/model", watch="tank/Level")["report"]["samples"] == 100
    again = site.http.post(
        "/api/v1/files/import", content=body, params=options, headers={"accept": "application/x-ndjson"}
    )
    assert json.loads(again.text.splitlines()[-1])["result"]["duplicates"] == 120


def test_series_keep_spikes_and_show_gaps_as_null(site, asset):
    values = np.zeros(900)
    values[333] = 9
    site.post_samples(f"{asset}/a", values[:450])
    site.post_samples(f"{asset}/a", values[450:], start_us=START_US + 2000 * 10**6)
    good = site.get("/api/v1/series/signal", channel=f"{asset}/a", points=100)["good"]
    assert len(good["time"]) < 200
    assert good["time"][good["value"].index(9)] == "2025-03-01T00:05:33Z"
    assert good["value"].count(None) == 1


def test_scores_come_by_detector(site, alarmed):
    scores = site.get("/api/v1/series/scores", watch=alarmed["watch"], start=alarmed["raised_at"])
    assert set(scores) == {"change-time", "glr", "sequential-em"}
    assert scores["change-time"]["time"][0] == alarmed["raised_at"]
    assert scores["change-time"]["statistic"][0] == pytest.approx(alarmed["statistic"], rel=1e-5)


def test_receipts_sources_status_and_metrics_tell_what_is_not_judged(site, asset):
    name, soon_us = f"{asset}/flow", time.time_ns() // 1000 + 300 * SECOND_US
    assert site.post_samples(name, [1, 2, 3])["unjudged"] == {"learning": 3}
    assert site.post_samples(name, [1, 2], soon_us)["ahead"] == 2
    written = site.http.post("/api/v2/write", content=f"{asset.partition('/')[0]} level=1")
    assert [written.headers[f"biaswatch-{count}"] for count in ("late", "ahead", "unjudged")] == ["0", "0", "1"]
    (source,) = [one for one in site.get("/api/v1/sources") if one["name"] == "http"]
    assert source["ahead"] >= 2
    assert source["unjudged"]["learning"] >= 3
    unjudged, seen = site.get("/api/v1/status")["unjudged"], scrape(site)
    assert unjudged["any"]
    assert "dated ahead of the clock" in unjudged["sentence"]
    assert seen["biaswatch_waiting_samples", "ahead"] == unjudged["samples"]["ahead"] >= 2
    assert seen["biaswatch_unjudged_watches", "learning"] == unjudged["watches"]["learning"] >= 2
    assert seen["biaswatch_samples_unjudged_total", "ahead", "http"] == source["ahead"]
