"""What real services are sent, seen by stand-ins on loopback."""

import json
import logging
import socket
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from apprise.plugins import jira, opsgenie, pagerduty

from monitor.engine.actor import LOCAL_USER
from testbed.webhook import webhook
from tests.engine.site import noise

FAULT = noise(2600, steps=[(1500, 1700, 6)])


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    look_up = socket.getaddrinfo

    def only_loopback(host, *more, **options):
        assert host == "127.0.0.1"
        return look_up(host, *more, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setattr(socket, "getfqdn", lambda *_: "localhost")
    monkeypatch.setenv("no_proxy", "*")


class Api(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.calls.append((self.path, json.loads(body or "null")))
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(b'{"requestId": "1"}')

    do_GET = do_POST

    def log_message(self, *_):
        pass


class Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 here\r\n")
        to = []
        for line in self.rfile:
            word, code = line[:4].upper(), 250
            if word == b"RCPT":
                address = line.decode().partition("<")[2].partition(">")[0]
                code = self.server.refusals.get(address, 250)
                to += [address] * (code == 250)
            elif word == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                subject = next(one for one in list(iter(self.rfile.readline, b".\r\n")) if one.startswith(b"Subject"))
                self.server.calls += [(address, subject.decode()[9:].partition(":")[0]) for address in to]
            self.wfile.write(b"%d so\r\n" % (221 if word == b"QUIT" else code))


@contextmanager
def serving(kind, handler):
    with kind(("127.0.0.1", 0), handler) as server:
        server.calls, server.status, server.refusals = [], 200, {}
        server.address = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def api(monkeypatch):
    with serving(ThreadingHTTPServer, Api) as server:
        for table in (opsgenie.OPSGENIE_API_LOOKUP, jira.JIRA_API_LOOKUP, pagerduty.PAGERDUTY_API_LOOKUP):
            for region in table:
                monkeypatch.setitem(table, region, f"http://{server.address}/alerts")
        yield server


@pytest.fixture
def mail():
    with serving(socketserver.ThreadingTCPServer, Smtp) as server:
        yield server


def after(site, seconds):
    site.now_s += seconds
    site.engine.notifier.send_due()


def fail(site, channel, priority="medium"):
    site.feed(channel, FAULT[:1200])
    site.engine.fleet.set_priority(channel, priority, LOCAL_USER)
    site.feed(channel, FAULT[1200:1700], first=1200)


def recover(site, channel):
    site.feed(channel, FAULT[1700:], first=1700)


@pytest.mark.parametrize("scheme", ["opsgenie", "jira"])
def test_each_incident_opens_an_alert_and_its_end_closes_that_one_after_a_restart(make_site, api, scheme):
    site = make_site(notify=[{"name": "on call", "url": f"{scheme}://s3cret-key"}])
    fail(site, "pump/flow", "low")
    fail(site, "fan/flow")
    after(site, 5)
    aliases = {body["message"].partition(":")[0]: body["alias"] for path, body in api.calls if path == "/alerts"}
    assert len({aliases["pump"], aliases["fan"]}) == len(api.calls) == 2
    site.restart()
    recover(site, "pump/flow")
    after(site, 5)
    assert [path for path, _ in api.calls[2:]] == [f"/alerts/{aliases['pump']}/close?identifierType=alias"]
    assert site.engine.notifier.send_test("on call", LOCAL_USER) is None
    assert api.calls[-1][1]["message"] == "biaswatch test"


@pytest.mark.parametrize(("priority", "severity"), [("high", "critical"), ("medium", "warning")])
def test_the_type_follows_the_priority_and_an_end_is_a_success(make_site, api, priority, severity):
    api.status = 202
    routes = {"pager": "pagerduty://s3cret@key", "web": f"json://{api.address}/hook"}
    site = make_site(notify=[{"name": name, "url": url} for name, url in routes.items()])
    fail(site, "pump/flow", priority)
    after(site, 5)
    recover(site, "pump/flow")
    after(site, 5)
    opening, end = (body for path, body in api.calls if path == "/alerts")
    assert (opening["event_action"], opening["payload"]["severity"]) == ("trigger", severity)
    assert (end["event_action"], end["dedup_key"]) == ("resolve", opening["dedup_key"])
    types = [body["type"] for path, body in api.calls if path == "/hook"]
    assert types == ["failure" if priority == "high" else "warning", "success"]


@pytest.mark.parametrize("field", ["to=ann@plant.test,bob@plant.test", "to=ann@plant.test&cc=bob@plant.test"])
def test_a_refused_address_is_shown_and_holds_up_nothing(make_site, mail, field):
    mail.refusals["bob@plant.test"] = 550
    site = make_site(notify=[{"name": "mail", "url": f"mailto://{mail.address}?from=bw@plant.test&{field}"}])
    for asset in ("pump", "fan"):
        fail(site, f"{asset}/flow")
        after(site, 4)
        assert mail.calls[-1] == ("ann@plant.test", asset)
    after(site, 1000)
    (status,) = site.engine.notifier.statuses()
    assert (len(mail.calls), status.waiting) == (2, 0)
    assert status.error == "the mail server refused bob@plant.test with 550"


def test_a_recipient_that_is_put_off_gets_it_later_and_the_other_only_once(make_site, mail):
    mail.refusals["bob@plant.test"] = 451
    url = f"mailto://{mail.address}?from=bw@plant.test&to=ann@plant.test,bob@plant.test"
    site = make_site(notify=[{"name": "mail", "url": url}])
    fail(site, "pump/flow")
    for pause_s in (4, 10, 20):
        after(site, pause_s)
    fail(site, "fan/flow")
    after(site, 4)
    assert mail.calls == [("ann@plant.test", "pump"), ("ann@plant.test", "fan")]
    site.crash()
    mail.refusals.clear()
    after(site, 100)
    assert [address for address, _ in mail.calls[2:]] == ["bob@plant.test"]
    assert [(one.waiting, one.error) for one in site.engine.notifier.statuses()] == [(0, None)]


def test_a_message_that_nobody_has_is_never_given_up(make_site, mail):
    mail.refusals["ann@plant.test"] = 550
    site = make_site(notify=[{"name": "mail", "url": f"mailto://{mail.address}?from=bw@plant.test&to=ann@plant.test"}])
    fail(site, "pump/flow")
    after(site, 4)
    mail.refusals.clear()
    after(site, 10)
    assert mail.calls == [("ann@plant.test", "pump")]


def test_of_two_urls_in_one_route_only_the_failing_one_is_tried_again(make_site):
    with webhook() as good, webhook() as bad:
        bad.status = 500
        site = make_site(notify=[{"name": "both", "url": f"{good.url}/a, {bad.url}/s3cret"}])
        fail(site, "pump/flow")
        after(site, 4)
        after(site, 10)
    assert (len(good.calls), len(bad.calls)) == (1, 2)
    assert site.engine.notifier.statuses()[0].error.startswith("recipient 2 of 2: ")


def test_a_plain_address_is_pinged_at_each_heartbeat_and_for_nothing_else(make_site, api, caplog):
    caplog.set_level("INFO")
    site = make_site(notify=[{"name": "switch", "url": f"http://{api.address}/ping/s3cret", "heartbeat": "1h"}])
    fail(site, "pump/flow")
    for _ in range(3):
        after(site, 1800)
    assert api.calls == [("/ping/s3cret", None)] * 2
    api.status = 404
    after(site, 3600)
    (status,) = site.engine.notifier.statuses()
    assert (status.waiting, status.error) == (0, "the heartbeat failed: the ping was answered with 404")
    assert not logging.getLogger("apprise").propagate  # pytest alone hears it
    assert "s3cret" not in str([one.getMessage() for one in caplog.records if one.name != "apprise"])
