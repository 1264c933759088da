"""A plant is connected in the browser, with no restart and no file edited."""

import json
import subprocess

import pytest
from playwright.sync_api import expect

from testbed.server import wait_until
from testbed.webhook import webhook
from tests.access.plant import GuardedServer
from tests.engine.site import noise
from tests.sources.broker import Broker
from tests.sources.conftest import node_program  # noqa: F401
from tests.sources.test_opcua import plant  # noqa: F401
from tests.ui.operating import AWKWARD, assert_no_markup_from_names, press, row, settle

LOGIN = {"auth": {"username": "ann", "password": "s3cret"}}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with GuardedServer(tmp_path_factory.mktemp("home")) as server:
        yield server
        assert "s3cret" not in server.log
        assert "Traceback" not in server.log


@pytest.fixture
def broker(system_program, tmp_path):
    subprocess.run([system_program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "ann", "s3cret"], check=True)
    made = Broker(system_program("mosquitto"), tmp_path).start(f"password_file {tmp_path / 'users'}")
    yield made
    made.stop()


def open_as(page, server, role):
    name, _, value = server.cookie(role)["cookie"].partition("=")
    page.context.add_cookies([{"name": name, "value": value, "url": server.url}])
    page.goto(f"{server.url}/settings")
    return page.get_by_role("dialog")


def fill(dialog, **fields):
    dialog.wait_for()
    for label, text in fields.items():
        settle(dialog.page)
        box = dialog.locator(f'input[aria-label="{label.replace("_", " ")}"]')
        box.fill(str(text))
        box.blur()


def test_a_broker_and_a_webhook_are_connected_and_a_fault_is_told(served, broker, page):
    dialog = open_as(page, served, "admin")
    broker.publish("plant/pump", json.dumps({"flow": 1.5, AWKWARD: 2}), retain=True, **LOGIN)
    press(page, "Add a broker")
    fill(dialog, Name="plant", Host="127.0.0.1", Port=broker.port, Topic_filter="plant/#")
    press(dialog, "Test")
    expect(dialog.get_by_role("alert")).to_contain_text("refused the connection")
    fill(dialog, User_name="ann", Password="s3cret")
    press(dialog, "Test")
    expect(dialog.locator(".bw-trial")).to_contain_text("plant/pump/flow = 1.5")
    assert_no_markup_from_names(page)
    press(dialog, "Save")
    expect(row(page, "plant/#")).to_contain_text("Running")

    with webhook() as hook:
        press(page, "Add a route")
        fill(dialog, Name=AWKWARD, URL=f"{hook.url}/s3cret")
        press(dialog, "Send a test message")
        expect(dialog).to_contain_text("The test message was sent")
        press(dialog, "Save")
        expect(row(page, AWKWARD)).to_contain_text("JSON")
        values = noise(1700, steps=[(1500, None, 5)])
        readings = [{"time": 1_740_787_200 + n, "flow": value} for n, value in enumerate(values)]
        broker.publish("plant/pump", json.dumps(readings), **LOGIN)
        wait_until(lambda: len(hook.calls) > 1, 120)
    assert [title for _, title, _ in hook.calls] == ["biaswatch test", "plant/pump: incident 1 opened, medium priority"]

    press(row(page, "plant/#"), "Change")
    fill(dialog, Host="localhost")
    expect(dialog.locator("input[type=password]")).to_have_value("")
    press(dialog, "Save")
    expect(dialog.get_by_role("alert")).to_contain_text("type the password again")
    page.keyboard.press("Escape")
    press(row(page, "plant/#"), "Remove")
    press(dialog, "Remove")
    expect(row(page, "plant/#")).to_have_count(0)
    assert served.http.get("/api/v1/sources", headers=served.tokens["viewer"]).text.count('"plant"') == 0

    fill(page.get_by_test_id("stForm"), Samples="10min")
    press(page, "Save retention")
    expect(dialog).to_contain_text("up to 1,099 samples of 1 channel")
    press(dialog, "Save, and delete")
    expect(dialog).to_have_count(0)
    told = [served.http.get(f"/api/v1/{path}", headers=served.tokens["admin"]) for path in ("settings", "actions")]
    assert told[0].json()["retention"]["samples"] == "10min"
    assert "s3cret" not in page.content() + told[0].text + told[1].text
    assert_no_markup_from_names(page)
    assert not (served.home / "biaswatch.toml").exists()


def test_an_opc_ua_server_is_trusted_browsed_and_its_ticked_variables_are_read(served, plant, page):  # noqa: F811
    dialog = open_as(page, served, "admin")
    press(page, "Add a server")
    fill(dialog, Name="plc", Address=plant.url)
    press(dialog, "Browse the server")
    expect(dialog).to_contain_text(plant.fingerprint)
    press(dialog, "Trust this certificate")
    tree = dialog.locator(".st-key-tree")
    for folder in ("Line 1", "Pump 3"):
        press(tree.get_by_test_id("stHorizontalBlock").filter(has=page.get_by_text(folder, exact=True)), "Open")
        expect(tree).to_contain_text(f"/ {folder}")
    expect(tree.get_by_role("checkbox", name="Maker")).to_be_disabled()
    for name in ("Flow", "Running", "Motor", "Running"):
        settle(page)
        tree.get_by_text(name, exact=True).click()
    press(dialog, "Test")
    expect(dialog.locator(".bw-trial")).to_contain_text("Line 1/Pump 3/Flow = 41.5 m³/h")
    press(dialog, "Save")
    expect(row(page, plant.url)).to_contain_text("3 samples stored")


def test_an_engineer_sees_the_page_and_can_change_nothing(served, page):
    open_as(page, served, "engineer")
    for name in ("Add a broker", "Add a server", "Add a route", "Save retention"):
        expect(page.get_by_role("button", name=name)).to_be_disabled()
