"""One real server with access set up, and all that can be asked of it."""

import gzip
import json

import numpy as np
import pytest
from influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from playwright.sync_api import expect
from streamlit.proto.BackMsg_pb2 import BackMsg
from websockets.exceptions import ConnectionClosed, InvalidStatus

from monitor.engine.actor import login_name
from testbed.server import biaswatch
from tests.access import attempts, expected
from tests.access.plant import PASSWORD

OWNER = f"{login_name()} (command line)"


def raise_alarm(server, channel):
    values = np.random.default_rng(3).normal(size=1700)
    values[1500:] += 4
    lines = "\n".join(f"{channel} flow={value} {1_740_787_200 + n}" for n, value in enumerate(values))
    assert server.http.post("/api/v2/write?precision=s", content=lines, headers=server.tokens["write-only"]).is_success
    (alarm,) = server.http.get(f"/api/v1/alarms?asset={channel}&kind=bias", headers=server.tokens["viewer"]).json()
    return alarm["id"]


def test_every_route_lets_through_whom_the_manual_says(guarded):
    verdicts = attempts.route_verdicts(guarded, [{}, *(guarded.tokens[role] for role in attempts.ROLES)])
    by_name = {" ".join(route): row for route, row in verdicts.items()}
    assert by_name == expected.verdicts(expected.ROUTE_RULES, by_name)

    def open_to(column):
        return {path for (_, path), row in verdicts.items() if row[column]}

    assert open_to(0) == {"/healthz", "/health", "/ping", "/sign-in"}
    assert open_to(1) - open_to(0) == {"/api/v1/samples", "/api/v2/write", "/write", "/query"}
    changing = {path for (method, path), row in verdicts.items() if row[2] and method not in ("GET", attempts.SOCKET)}
    assert changing == {"/sign-in", "/sign-out", "/account"}
    by_cookie = attempts.route_verdicts(guarded, [guarded.cookie(role) for role in attempts.ROLES[1:]])
    assert by_cookie == {route: row[2:] for route, row in verdicts.items()}


@pytest.mark.parametrize("path", ["/healthz/", "/sign-in/", "/sign-in/%2e%2e/metrics", "/api/v1/channels/", "/other"])
def test_a_path_near_an_open_one_is_not_open(guarded, path):
    assert guarded.http.get(path).status_code == 401


@pytest.mark.parametrize(
    "headers",
    [
        {"authorization": "Bearer"},
        {"authorization": "Token x"},
        {"authorization": b"Bearer \xff"},
        {"biaswatch-owner": ""},
    ],
)
def test_a_wrong_secret_is_no_login(guarded, headers):
    response = guarded.status(headers)
    assert (response.status_code, response.json()["code"]) == (401, "unauthorized")


def test_the_commands_take_effect_at_once_and_are_recorded(guarded):
    def run(*words, **more):
        return biaswatch(*words, "--home", guarded.home, **more)

    token = run("token", "add", "gateway").stdout.strip()
    with InfluxDBClient(guarded.url, token, org="-") as client:
        client.write_api(SYNCHRONOUS).write("-", record="influx flow=1")
    assert run("user", "add", "Zoë", "--role", "operator", typed=f"{PASSWORD}\n").returncode == 0
    cookie = guarded.cookie("zoë")
    assert [guarded.status(cookie).json()[field] for field in ("user", "role")] == ["Zoë", "operator"]
    assert "operator" in next(line for line in run("user", "list").stdout.splitlines() if "Zoë" in line)
    run("token", "revoke", "gateway")
    assert guarded.http.post("/api/v2/write", headers={"authorization": f"Token {token}"}).status_code == 401
    assert guarded.actions("gateway") == [(OWNER, "add token", "write-only"), (OWNER, "revoke token", "")]
    assert guarded.actions("Zoë") == [(OWNER, "add account", "operator"), ("Zoë", "sign in", "")]

    for name in ("access.json", "sign-ins.json", "server.json"):
        assert (guarded.home / name).stat().st_mode & 0o077 == 0
    kept = b"".join(path.read_bytes() for path in guarded.home.iterdir() if path.is_file()) + guarded.log.encode()
    assert [secret for secret in (token, PASSWORD, cookie["cookie"].partition("=")[2]) if secret.encode() in kept] == []


@pytest.mark.parametrize("change", ["role", "password", "removal", "sign-out", "revocation"])
def test_an_open_websocket_is_cut(guarded, change):
    name = f"cut by {change}"
    guarded.add_user(name, "engineer")
    headers = guarded.add_token(name, "viewer") if change == "revocation" else guarded.cookie(name)
    rerun = BackMsg(rerun_script={"page_name": "alarms"}).SerializeToString()
    with attempts.open_socket(guarded, headers, max_size=None, max_queue=None) as line:
        line.send(rerun)
        assert line.recv(120)
        {
            "role": lambda: guarded.administer("users/change", name=name, role="viewer"),
            "password": lambda: guarded.administer("users/change", name=name, password=PASSWORD),
            "removal": lambda: guarded.administer("users/remove", name=name),
            "sign-out": lambda: guarded.http.post("/sign-out", headers=headers),
            "revocation": lambda: guarded.administer("tokens/revoke", name=name),
        }[change]()

        def go_on():
            line.send(rerun)
            while True:
                line.recv(60)

        with pytest.raises(ConnectionClosed, match="access has changed"):
            go_on()
    assert guarded.status(headers).json().get("role") == ("viewer" if change == "role" else None)


@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [
        ("plant-pc:8501", "http://plant-pc:8501", 200),
        ("monitor.example", "https://monitor.example", 200),
        ("127.0.0.1:8501", "https://monitor.example", 200),
        ("192.0.2.7", "http://192.0.2.7", 200),
        ("other.example", "http://other.example", 403),
        ("plant-pc:8501", "http://plant-pc:9000", 403),
        ("monitor.example", "https://other.example", 403),
    ],
)
def test_a_login_does_not_excuse_a_foreign_host_or_origin(guarded, host, origin, status):
    assert guarded.status(guarded.tokens["viewer"] | {"host": host, "origin": origin}).status_code == status


def test_the_websocket_works_behind_a_proxy_that_replaces_the_host(guarded):
    with attempts.open_socket(guarded, guarded.tokens["viewer"], origin="https://monitor.example"):
        assert "reached out" not in guarded.log
    with pytest.raises(InvalidStatus, match="403"):
        attempts.open_socket(guarded, guarded.tokens["viewer"], origin="https://other.example").close()


def test_the_cookie_is_secure_behind_a_tls_proxy(guarded):
    direct, proxied = (
        guarded.sign_in("viewer", headers={"host": host}).headers["set-cookie"].lower().split("; ")
        for host in ("localhost", "monitor.example")
    )
    assert {"httponly", "samesite=lax", "secure"} <= set(proxied)
    assert "secure" not in direct


@pytest.mark.parametrize(
    "wanted", ["//other.example", "/\\other.example", "https://other.example", "/\t/other.example"]
)
def test_signing_in_leads_to_no_other_site(guarded, wanted):
    assert guarded.sign_in("viewer", params={"next": wanted}).headers["location"] == "/"


def test_guessing_is_told_to_wait_and_odd_forms_are_refused(guarded):
    answers = [guarded.sign_in('"><b>', "wrong") for _ in range(9)]
    assert [answer.status_code for answer in answers[:5]] == [401] * 5
    assert any(answer.status_code == 429 and int(answer.headers["retry-after"]) for answer in answers)
    assert "<b>" not in answers[0].text
    bomb = gzip.compress(bytes(10 << 20))
    assert guarded.http.post("/sign-in", content=bomb, headers={"content-encoding": "gzip"}).status_code == 413


@pytest.mark.parametrize("damage", [b"", b"{}", b"[]", b'{"format": 1}', b'{"format": 2}', None])
def test_a_damaged_or_missing_file_lets_nobody_in(guarded, damage):
    path = guarded.home / "access.json"
    aside = path.rename(path.with_suffix(".aside"))
    try:
        if damage is not None:
            path.write_bytes(damage)
        for response in (guarded.status({}), guarded.status(guarded.tokens["engineer"]), guarded.http.get("/healthz")):
            assert (response.status_code, "access.json" in response.text) == (503, True)
        assert guarded.sign_in("engineer").status_code == 503
    finally:
        aside.replace(path)
    assert guarded.status(guarded.tokens["engineer"]).status_code == 200


def test_a_shift_in_the_browser(guarded, page):
    def sign_in(password):
        page.get_by_label("Name").fill("ann")
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name="Sign in").click()

    requested, blocked = [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("console", lambda message: "Content Security Policy" in message.text and blocked.append(message.text))
    expect.set_options(timeout=60_000)
    guarded.add_user("ann", "viewer")
    alarm = raise_alarm(guarded, "browser")
    page.goto(f"{guarded.url}/alarms?asset=browser")
    sign_in("not her password")
    expect(page.get_by_role("alert")).to_have_text("The name or the password is wrong.")
    sign_in(PASSWORD)
    expect(page).to_have_url(f"{guarded.url}/alarms?asset=browser")
    acknowledge = page.get_by_role("button", name=f"Acknowledge alarm {alarm}", exact=True)
    expect(acknowledge).to_be_disabled()

    # A button that has been enabled by hand gets as far as the engine.
    acknowledge.evaluate("button => { button.disabled = false; button.click(); }")
    expect(page.get_by_role("dialog")).to_contain_text("The role viewer may not acknowledge an alarm")
    page.keyboard.press("Escape")

    guarded.administer("users/change", name="ann", role="operator")
    expect(page.get_by_role("link", name="ann · operator")).to_be_visible()
    acknowledge.click()
    expect(acknowledge).to_be_hidden()
    assert ("ann", "acknowledge", "") in guarded.actions("browser/flow")

    page.goto(f"{guarded.url}/channel?channel=browser/flow")
    expect(page.locator(".main-svg").first).to_be_visible()
    expect(page.get_by_role("button", name="More")).to_be_disabled()
    page.get_by_role("link", name="ann · operator").click()
    page.get_by_label("Present password").fill(PASSWORD)
    page.get_by_label("New password").fill("another long one")
    page.get_by_label("The new one again").fill("another long one")
    page.get_by_role("button", name="Change it").click()
    expect(page.get_by_role("status")).to_contain_text("changed")
    page.get_by_role("button", name="Sign out").click()
    sign_in("another long one")
    expect(page.get_by_role("link", name="ann · operator")).to_be_visible()

    guarded.administer("users/remove", name="ann")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert [url for url in requested if not url.startswith((guarded.url, "blob:", "data:"))] == []
    assert blocked == []


def test_a_changed_setting_is_in_the_record(guarded):
    ((by, action, note),) = guarded.actions("server.allowed_hosts")
    assert (by.endswith(" (settings file)"), action, json.loads(note)) == (True, "change setting", ["Plant-PC"])


def test_a_client_of_influxdb_1_gives_its_token_as_the_password(guarded):
    def status(path="/write", **options):
        return guarded.http.post(path, content="influx1 level=1 1741946400000000000", **options).status_code

    sender, viewer = (guarded.tokens[role]["authorization"].split()[1] for role in ("write-only", "viewer"))
    assert status(auth=("any", sender)) == status(params={"u": "any", "p": sender}) == 204
    assert (status(auth=("root", "root")), status(auth=("any", viewer))) == (401, 403)
    assert status("/api/v2/write", auth=("any", sender)) == 401
