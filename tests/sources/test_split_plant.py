"""Two servers share one broker's assets by topic, set up as docs/scaling.md says."""

import json
import re
from contextlib import ExitStack

import numpy as np

from testbed.server import Server, wait_until
from tests.conftest import ROOT

START_S, LEARN, ROWS = 1741946400, 200, 300


def test_each_server_watches_its_own_assets_and_one_that_dies_costs_nothing(broker, tmp_path):
    (example,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "scaling.md").read_text("utf-8"), re.S)
    rng, rows = np.random.default_rng(0), np.arange(ROWS)
    values = {line: rng.normal(size=ROWS) + 8 * (rows >= step) for line, step in (("north", 240), ("south", 270))}

    def send(first, last):
        for line, own in values.items():
            messages = (json.dumps({"value": own[n], "time": START_S + n}) for n in range(first, last))
            broker.publish(f"plant/{line}/pump/flow", *messages)

    def held(server):
        return {one["name"]: one["samples"] for one in server.get("/api/v1/channels")}

    def connected(server):
        return [one["connection"]["state"] for one in server.get("/api/v1/sources") if one["name"] == "mqtt"] == [
            "running"
        ]

    def biases(server):
        alarms = server.get("/api/v1/alarms", kind="bias")
        return [(one["channel"], one["changed_at"][11:19]) for one in alarms]

    broker.start()
    with ExitStack() as stack:
        servers = {}
        for line in values:
            (home := tmp_path / line).mkdir()
            own = example.replace("north", line).replace('"broker.example"', f'"127.0.0.1"\nport = {broker.port}')
            (home / "biaswatch.toml").write_text(f"learn_samples = {LEARN}\n{own}")
            servers[line] = stack.enter_context(Server(home))
        north, south = servers.values()
        wait_until(lambda: connected(north) and connected(south))
        send(0, 220)
        wait_until(lambda: held(south))
        south.kill()
        send(220, ROWS)
        assert wait_until(lambda: biases(north)) == [("plant/north/pump/flow", "10:04:00")]
        south.start()
        assert wait_until(lambda: biases(south)) == [("plant/south/pump/flow", "10:04:30")]
        wait_until(lambda: sum([*held(north).values(), *held(south).values()]) >= 2 * ROWS)
        assert (held(north), held(south)) == ({"plant/north/pump/flow": ROWS}, {"plant/south/pump/flow": ROWS})
