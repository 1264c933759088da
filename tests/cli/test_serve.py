import json
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from monitor.cli.server import _bound
from testbed.server import START_US, Server, biaswatch, wait_until
from testbed.webhook import webhook


def stepped():
    values = np.random.default_rng(0).normal(size=2400)
    values[2000:] += 3
    return values


def sample_number(time):
    return (pd.Timestamp(time).value // 1000 - START_US) // 10**6


def test_a_step_posted_over_http_raises_one_alarm_that_survives_a_kill(server):
    for first in range(0, 2400, 300):
        server.post_samples("pump/flow", stepped()[first : first + 300], START_US + first * 10**6)
    (alarm,) = server.get("/api/v1/alarms")
    assert (alarm["channel"], alarm["kind"], alarm["state"]) == ("pump/flow", "bias", "unacknowledged")
    assert 2000 <= sample_number(alarm["raised_at"]) <= 2030
    assert abs(sample_number(alarm["changed_at"]) - 2000) <= 5

    server.kill()
    assert json.loads(biaswatch("alarms", "--json", "--home", server.home).stdout) == {"alarms": [alarm]}
    server.start()
    assert server.post_samples("pump/flow", stepped()) == {"stored": 0, "duplicates": 2400, "rejected": []}
    assert server.get("/api/v1/alarms") == [alarm]


def test_a_second_server_is_told_who_holds_the_home_or_the_port(server, tmp_path):
    second = biaswatch("serve", "--home", server.home, "--port", server.port)
    assert second.returncode == 1
    assert f"process {server.process.pid}, which serves it at {server.url}" in second.stderr
    assert "choose another with --port" in biaswatch("serve", "--home", tmp_path / "b", "--port", server.port).stderr


def test_sigterm_finishes_a_request_that_is_under_way(server):
    def refuses():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", server.port)) != 0

    body = b"pump flow=1 1000\n"
    head = (
        f"POST /api/v2/write HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: {len(body)}\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", server.port), 30) as link, ThreadPoolExecutor() as pool:
        link.sendall(head.encode())
        assert b" 100 " in link.recv(1000)
        stopped = pool.submit(server.stop)
        wait_until(refuses)
        link.sendall(body)
        assert b" 204 " in link.recv(1000)
        assert stopped.result() == 0
    assert sorted(path.name for path in server.home.iterdir() if path.is_file()) == ["biaswatch.duckdb"]
    assert "Traceback" not in server.log


@pytest.fixture
def hook():
    with webhook() as started:
        yield started


def test_a_webhook_gets_its_notification_though_it_refused_and_the_server_was_killed(tmp_path, hook):
    hook.status = 500
    (tmp_path / "biaswatch.toml").write_text(f'[[notify]]\nname = "shift"\nurl = "{hook.url}/s3cret-token"\n')
    with Server(tmp_path, NO_PROXY="127.0.0.1") as server:
        server.post_samples("pump/flow", stepped(), unit="m³/h")
        failed = wait_until(lambda: [one for one in server.get("/api/v1/notifications") if one["error"]])
        test = server.post("/api/v1/notifications/test", route="shift")
        assert (failed[0]["waiting"], test["delivered"]) == (1, False)
        assert "s3cret" not in f"{failed}{test}{server.log}"
        server.kill()
        hook.calls.clear()
        hook.status = 200
        server.start()
        wait_until(lambda: server.get("/api/v1/notifications")[0]["sent"])
        (alarm,) = server.get("/api/v1/alarms")
        ((_, _, message),) = hook.calls
        assert "m³/h above nominal" in message
        assert f"{server.url}/incident?id={alarm['incident']}" in message
        assert server.post("/api/v1/notifications/test", route="shift") == {"delivered": True, "error": None}


def test_a_connection_sends_the_parts_of_an_answer_without_waiting():
    with (
        _bound("127.0.0.1", [0]) as listener,
        socket.create_connection(listener.getsockname()),
        listener.accept()[0] as connection,
    ):
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
