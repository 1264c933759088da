"""A real broker stops and starts under a real server, and a real webhook is told."""

from testbed.server import Server, wait_until
from testbed.webhook import webhook
from tests.unattended.test_running_server import scrape


def test_a_broker_that_is_down_is_told_once_across_a_kill_and_so_is_its_return(broker, tmp_path):
    broker.start()
    (home := tmp_path / "home").mkdir()
    with webhook() as hook:
        (home / "biaswatch.toml").write_text(
            f'stale_after = "2s"\n[[notify]]\nname = "hook"\nurl = "{hook.url}"\npriority = "high"\n'
            f'[[mqtt]]\nhost = "127.0.0.1"\nport = {broker.port}\n[[mqtt.topics]]\nfilter = "plant/#"\n'
        )
        with Server(home) as server:
            wait_until(lambda: scrape(server)["biaswatch_source_up", "mqtt"])
            broker.stop()
            wait_until(lambda: server.get("/api/v1/notifications")[0]["sent"], 60)
            server.kill()
            server.start()
            (trouble,) = server.get("/api/v1/status")["troubles"]
            assert (trouble["kind"], trouble["subject"]) == ("source", "mqtt")
            assert scrape(server)["biaswatch_troubles", "source"] == 1
            broker.start()
            wait_until(lambda: len(hook.calls) > 1, 60)
            assert server.get("/api/v1/status")["troubles"] == []
    (_, down, why), (_, over, ending) = hook.calls
    assert (down, over) == (
        'biaswatch: The source "mqtt" is down',
        'biaswatch: The outage of the source "mqtt" is over',
    )
    assert f"127.0.0.1:{broker.port}" in why
    assert "It is running again." in ending
