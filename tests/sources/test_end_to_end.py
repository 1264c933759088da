"""Real senders against a real server."""

import csv
import gzip
import io
import json
import re
import signal
import threading

import pytest
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from monitor.api.replies import refusal
from monitor.core.errors import UnavailableError
from monitor.core.installation import APP_FOLDER
from testbed.server import Server, wait_until

START_S = 1741946400


def stored(server, channel):
    exported = server.http.get("/api/v1/samples/export", params={"channel": channel})
    return [float(row["value"]) for row in csv.DictReader(io.StringIO(exported.text))]


def count(server, channel):
    return sum(one["samples"] for one in server.get("/api/v1/channels") if one["name"] == channel)


def source_state(server):
    return next(one["connection"]["state"] for one in server.get("/api/v1/sources") if one["name"] == "mqtt")


def test_every_message_is_stored_once_though_broker_and_server_stop_in_mid_stream(broker, tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "biaswatch.toml").write_text(
        f'[[mqtt]]\nhost = "127.0.0.1"\nport = {broker.port}\n[[mqtt.topics]]\nfilter = "plant/#"\n'
    )

    def send(first, last):
        broker.publish("plant/dated", *(json.dumps({"value": n, "time": START_S + n}) for n in range(first, last)))
        broker.publish("plant/plain", *range(first, last))

    broker.start()
    with Server(home) as server:
        wait_until(lambda: source_state(server) == "running")
        server.process.send_signal(signal.SIGSTOP)  # so that the broker stops with messages in flight
        send(0, 1500)
        server.process.send_signal(signal.SIGCONT)
        broker.stop()
        wait_until(lambda: source_state(server) == "retrying")
        assert count(server, "plant/plain") < 1500
        broker.start()
        wait_until(lambda: count(server, "plant/plain") >= 1500)

        sender = threading.Thread(target=send, args=(1500, 4500))
        sender.start()
        wait_until(lambda: count(server, "plant/plain") > 1500)
        server.kill()
        sender.join()
        send(4500, 4600)
        server.start()
        wait_until(lambda: stored(server, "plant/plain")[-1] == 4599)
        assert stored(server, "plant/dated") == stored(server, "plant/plain") == list(range(4600))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "drop").mkdir()
    (home / "biaswatch.toml").write_text(
        f"[[folder]]\npath = '{home / 'drop'}'\npoll_s = 0.05\noptions.asset = 'logger'\n"
    )
    with Server(home) as started:
        yield started


@pytest.fixture
def influx(server):
    with InfluxDBClient(server.url, token="any", org="any", enable_gzip=True) as client:
        yield client.write_api(SYNCHRONOUS)


def test_the_official_client_writes_with_gzip(server, influx):
    points = [
        Point("pump").tag("site", "north hall").field("flow", n / 2).field("mode", "run").time(START_S + n, "s")
        for n in range(200)
    ]
    for _ in range(2):
        influx.write("any", record=points, write_precision="s")
    assert stored(server, "pump/north hall/flow") == [n / 2 for n in range(200)]


def test_one_bad_line_in_a_hundred_is_named_and_99_are_stored(server, influx):
    lines = [f"tank level={'oops' if n == 41 else n} {START_S + n}" for n in range(100)]
    with pytest.raises(ApiException) as refused:
        influx.write("any", record=lines, write_precision="s")
    assert refused.value.status == 400
    assert 'line 42: field "level": "oops"' in refused.value.message
    assert count(server, "tank/level") == 99


def test_a_sample_dated_2099_is_rejected_by_name_and_a_late_one_moves_nothing(server):
    body = f"fan speed=9 4070908800\nfan speed=1 {START_S}\nfan speed=2 {START_S - 3600}"
    reply = server.http.post("/api/v2/write?precision=s", content=body)
    assert re.search("line 1: .*2099", reply.json()["message"])
    assert stored(server, "fan/speed") == [2, 1]
    assert [one["last_value"] for one in server.get("/api/v1/channels") if one["name"] == "fan/speed"] == [1]


def telegraf_would(status):
    """What Telegraf's influxdb_v2 output does with a batch."""
    if status == 413:
        return "split"
    if status < 300:
        return "forget"
    return "retry" if status in (401, 403, 429) or status >= 500 else "drop"


def test_telegraf_gives_up_only_on_what_is_stored_or_never_can_be(server):
    def write(body):
        headers = {
            "Content-Encoding": "gzip",
            "Authorization": "Token any",
            "Content-Type": "text/plain; charset=utf-8",
        }
        return server.http.post("/api/v2/write?bucket=b&org=o", content=gzip.compress(body, 1), headers=headers)

    good = write(b'modbus rpm=7i,state="ok" 1741946400000000000\n')
    assert (good.status_code, good.headers["biaswatch-skipped-strings"]) == (204, "1")
    assert telegraf_would(write(b"nonsense").status_code) == "drop"
    assert telegraf_would(write(b"m f=1\n" * 1_000_001).status_code) == "split"
    assert telegraf_would(write(bytes(65 << 20)).status_code) == "split"
    overload = refusal(UnavailableError("the queue is full"))
    assert telegraf_would(overload.status) == "retry"
    assert "Retry-After" in overload.headers


def test_a_logger_that_appends_to_a_watched_folder(server):
    with (server.home / "drop" / "log.csv").open("w") as file:
        print(f"time;flow\n{START_S};1,5\n{START_S + 1};2", end="", file=file, flush=True)
        wait_until(lambda: count(server, "logger/flow") == 1)
        print(",5", file=file)
    wait_until(lambda: count(server, "logger/flow") == 2)
    assert stored(server, "logger/flow") == [1.5, 2.5]


def test_importing_twice_adds_nothing(server):
    content = (APP_FOLDER / "data" / "examples" / "workbook.xlsx").read_bytes()
    reports = [server.http.post("/api/v1/files/import", content=content).json() for _ in range(2)]
    assert [(report["stored"], report["duplicates"]) for report in reports] == [(96, 0), (0, 96)]


def test_a_client_of_influxdb_1_writes(server):
    with InfluxDBClient(server.url, token="any", org="any") as client:
        assert (client.ping(), client.version()) == (True, "1.8")
    assert server.http.get("/health").json()["status"] == "pass"
    assert server.http.post("/query", data={"q": 'CREATE DATABASE "plant"'}).json() == {
        "results": [{"statement_id": 0}]
    }
    assert "answers no queries" in server.http.post("/query?q=SELECT+1").json()["error"]
    body = f"press force=4 {START_S // 60}\npress force=oops"
    reply = server.http.post("/write?db=plant&precision=m", content=body, auth=("root", "root"))
    assert (reply.status_code, reply.json()["error"][:31]) == (400, "partial write: 1 samples stored")
    assert server.http.post("/write?db=plant&precision=s", content=f"press force=4 {START_S}").status_code == 204
    assert stored(server, "press/force") == [4]
