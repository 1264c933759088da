"""The operator's shift, in a real browser against a real server."""

import re
import time
from datetime import datetime

import pytest
from playwright.sync_api import expect

from monitor.core.times import SECOND_US, iso
from testbed.server import Server, wait_until
from testbed.webhook import webhook
from tests.engine.site import noise
from tests.ui.operating import CHART, answer_dialog, choose, drag_across, drawn, open_tab, press, query, row, settle

SAMPLES = 6000
SHIFTED = [(SAMPLES - 200, None, 4)]


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("home"), BIASWATCH_STALE_AFTER="1h") as server:
        server.start_us = (int(time.time()) - SAMPLES) * SECOND_US
        yield server


def feed(plant, channel, steps=(), seed=0):
    plant.post_samples(channel, noise(SAMPLES, seed, steps), plant.start_us, unit="bar")


def alarms_of(plant, asset):
    return plant.get("/api/v1/alarms", asset=asset)


def test_the_operators_shift(plant, page):
    page.goto(plant.url)
    open_tab(page, "Sensors")
    feed(plant, "boiler/level")
    expect(row(page, "boiler/level")).to_contain_text("Normal")
    for seed, channel in enumerate(("pump/inlet", "pump/outlet", "fan/draught")):
        feed(plant, channel, SHIFTED, seed)

    # The alarms appear by themselves, above what is normal, and one click leads to the evidence.
    expect(row(page, "fan/draught")).to_contain_text(re.compile(r"Alarm.*bar above normal since"))
    order = page.locator(".bw-fleet .name").all_inner_texts()
    assert max(map(order.index, ("pump/inlet", "pump/outlet", "fan/draught"))) < order.index("boiler/level")
    settle(page)
    page.get_by_role("searchbox").fill("pump/")
    expect(page.locator(".bw-fleet .name")).to_have_text(["pump/inlet", "pump/outlet"])
    assert query(page) == {"view": "sensors", "search": "pump/"}
    page.get_by_role("link", name="pump/inlet").click()
    expect(page.locator(".bw-headline")).to_contain_text(re.compile(r"(3\.[89]|4)[\d.]* bar above nominal"))
    expect(page.locator(CHART)).to_contain_text("alarm threshold")
    assert query(page) == {"channel": "pump/inlet"}

    press(page, "More")
    page.get_by_role("menuitem", name="Set the priority").click()
    settle(page)
    page.get_by_role("dialog").get_by_text("High", exact=True).click()
    answer_dialog(page, "Save")
    expect(page.locator(".bw-headline")).to_contain_text("High")

    # The pump's two alarms are shown, and acknowledged, together.
    page.get_by_role("link", name="to acknowledge").click()
    expect(page.locator(".bw-alarms tbody tr").first).to_contain_text("pump · 2 alarms of one incident")
    settle(page)
    page.get_by_label("Tick the alarms of pump").check()
    page.get_by_role("textbox", name="Note").fill("Fitter called")
    press(page, "Acknowledge 2 ticked")
    expect(row(page, "Fitter called")).to_have_count(2)
    assert [alarm["state"] for alarm in alarms_of(plant, "pump")] == ["acknowledged"] * 2
    assert [alarm["state"] for alarm in alarms_of(plant, "fan")] == ["unacknowledged"]
    expect(page.get_by_role("textbox", name="Note")).to_have_value("")

    # Shelving needs a reason.
    page.get_by_role("link", name="fan/draught").click()
    press(page, "Shelve…")
    answer_dialog(page, "Shelve")
    expect(page.get_by_role("dialog")).to_contain_text("Give a reason")
    answer_dialog(page, "Shelve", Reason="Loose cable")
    expect(page.locator(".bw-headline")).to_contain_text("Shelved")

    page.get_by_role("link", name="Fleet").click()
    expect(row(page, "draught")).to_contain_text(re.compile("Shelved.*above normal since.*until .*: Loose cable"))
    choose(page, "Asset", "boiler")
    expect(page.locator(".bw-machines .name")).to_have_text(["boiler"])
    press(page, "Out of service…")
    answer_dialog(page, "Take out of service", Reason="Annual inspection")
    expect(row(page, "boiler")).to_contain_text(re.compile("Out of service.*Annual inspection"))

    page.get_by_role("link", name="Alarms", exact=True).click()
    expect(row(page, "pump/inlet")).to_be_visible()
    expect(page.locator(".st-key-active-alarms")).not_to_contain_text("fan/draught")
    expect(page.locator(".st-key-muted-alarms")).to_contain_text("fan/draught")
    open_tab(page, "Shelved")
    press(row(page, "Loose cable"), "Unshelve")
    expect(row(page, "Loose cable")).to_have_count(0)
    open_tab(page, "Active")
    press(row(page, "fan/draught"), "Acknowledge")
    expect(row(page, "fan/draught")).to_contain_text("Acknowledged")

    row(page, "pump/outlet").get_by_role("link", name="above nominal").click()
    press(page, "This is the new normal")
    answer_dialog(page, "Relearn from the onset", Reason="New impeller")
    expect(page.locator(".bw-headline")).to_contain_text(re.compile("Closed.*planned change"))
    page.get_by_role("link", name="pump/outlet").click()
    expect(page.locator(".bw-headline")).to_contain_text(re.compile(r"Learning what is normal: \d+ of 1,000"))


def test_a_refresh_keeps_a_zoom_a_tick_and_a_half_typed_note(plant, page):
    feed(plant, "kiln/pressure", SHIFTED)
    (alarm,) = alarms_of(plant, "kiln")
    step_ms = "(x => (Date.parse(x.at(-1)) - Date.parse(x[0])) / (x.length - 1))(plot.data[0].x)"
    page.goto(f"{plant.url}/alarms?alarm={alarm['id']}&range=all")
    assert drawn(page, step_ms) > 3000

    drag_across(page, CHART, 0.5, 0.6)
    wait_until(lambda: drawn(page, step_ms) == 1000)
    page.wait_for_url(re.compile("from="))
    start_s, end_s = (datetime.fromisoformat(query(page)[end]).timestamp() for end in ("from", "to"))
    assert start_s - plant.start_us / SECOND_US == pytest.approx(0.5 * SAMPLES, abs=0.03 * SAMPLES)
    assert end_s - start_s == pytest.approx(0.1 * SAMPLES, rel=0.1)
    zoom = drawn(page, "plot.layout.xaxis.range")

    note = page.get_by_role("textbox", name="Note")
    note.press_sequentially("Seal is lea")
    plant.post(f"/api/v1/alarms/{alarm['id']}/comment", note="From the next desk")
    expect(page.get_by_text("From the next desk")).to_be_visible()
    page.keyboard.type("king")
    expect(note).to_have_value("Seal is leaking")
    assert drawn(page, "plot.layout.xaxis.range") == zoom
    press(page, "Add note")
    expect(page.locator(".bw-prose li", has_text="Seal is leaking")).to_be_visible()

    page.reload()
    assert drawn(page, "plot.layout.xaxis.range") == zoom
    page.locator(f"{CHART} .nsewdrag").first.dblclick()
    wait_until(lambda: drawn(page, step_ms) > 3000)

    open_tab(page, "Active")
    page.get_by_label(f"Tick alarm {alarm['id']}", exact=True).check()
    note.press_sequentially("Half a tho")
    feed(plant, "dryer/pressure", SHIFTED)
    expect(row(page, "dryer/pressure")).to_be_visible()
    expect(note).to_have_value("Half a tho")
    expect(row(page, "kiln/pressure").get_by_role("checkbox")).to_be_checked()
    expect(row(page, "dryer/pressure").get_by_role("checkbox")).not_to_be_checked()


def test_a_live_chart_follows_the_data_until_it_is_paused(plant, page):
    feed(plant, "mill/torque")
    page.goto(f"{plant.url}/channel?channel=mill/torque")
    press(page, "Pause")
    expect(page.get_by_role("button", name="Resume live")).to_be_visible()
    highest = "plot._fullLayout.yaxis.range[1]"
    assert drawn(page, highest) < 10
    plant.post_samples("mill/torque", [77], time.time_ns() // 1000)
    expect(page.locator(".bw-headline")).to_contain_text("Latest 77.00 bar")
    assert drawn(page, highest) < 10
    press(page, "Resume live")
    wait_until(lambda: drawn(page, highest) > 77)


def test_a_long_list_has_pages_and_a_search_goes_back_to_the_first(plant, page):
    names = [f"zones/zone {n:02}" for n in range(60)]
    samples = [{"channel": f"{name}/heat", "time": iso(plant.start_us), "value": 1} for name in names]
    plant.post("/api/v1/samples", samples=samples)
    listed = page.locator(".bw-machines .name")
    page.goto(f"{plant.url}/?asset=zones")
    expect(listed).to_have_text(names[:50])
    press(page, "Next page")
    expect(listed).to_have_text(names[50:])
    expect(page.get_by_text("51 to 60 of 60")).to_be_visible()
    assert query(page) == {"asset": "zones", "page": "2"}
    settle(page)
    page.get_by_role("searchbox").fill("zone")
    expect(listed).to_have_text(names[:50])
    page.goto(f"{plant.url}/?asset=zones&page=9")
    expect(listed).to_have_text(names[50:])


@pytest.fixture
def hook():
    with webhook() as receiver:
        yield receiver


def test_the_page_says_when_data_notifications_or_the_server_stop(tmp_path, hook, page):
    url, hook.status = f"{hook.url}/hush-hush", 500
    (tmp_path / "biaswatch.toml").write_text(f'stale_after = "1s"\n[[notify]]\nname = "shift"\nurl = "{url}"\n')
    with Server(tmp_path) as server:
        page.goto(server.url)
        expect(page.get_by_text("Nothing is being watched yet")).to_be_visible()
        server.post_samples("pump/flow", noise(20), time.time_ns() // 1000, period_us=10_000)
        expect(page.get_by_role("alert").filter(has_text="Data has stopped")).to_be_visible()
        expect(row(page, "pump")).to_contain_text(re.compile("Sensor fault.*flow: No data since"))

        page.get_by_role("alert").filter(has_text="Notifications are not getting through").get_by_role("link").click()
        expect(row(page, "shift")).to_contain_text("Failing")
        press(page, "Send test")
        expect(row(page, "shift")).to_contain_text("Test failed")
        assert "hush-hush" not in page.content()
        hook.status = 200
        press(page, "Send test")
        expect(row(page, "shift")).to_contain_text("Test sent")
        assert sum("This is a test" in message for _, _, message in hook.calls) == 2

        expect(page.locator("#bw-lost")).to_have_count(0)
        server.kill()
        expect(page.locator("#bw-lost")).to_contain_text("No answer from the server")
