"""The Fleet, Asset and Incident pages, in a real browser against a real server."""

import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from monitor.core.times import SECOND_US, iso
from testbed.pumps import pump
from testbed.server import START_US, Server, wait_until
from tests.engine.site import noise
from tests.ui.operating import AWKWARD, answer_dialog, assert_no_markup_from_names, open_tab, press, query, row, settle

ASSET = AWKWARD.replace("/", "") + "<img src=y>"
BEARING = "<i>bearing %{x} $a$"
NOTE = "</blockquote><script>document.title = 'hacked'</script> [x](y) <b>z</b>"
CHART = ".st-key-machine-chart .bw-chart"
JARGON = re.compile(r"nominal|log-ratio|\de[+-]\d", re.IGNORECASE)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A pump whose bearing has run hot since its row 1,300, and a fan's two sensors, each watched alone."""
    with Server(tmp_path_factory.mktemp("home"), BIASWATCH_STALE_AFTER="1h") as server:
        server.pump = pump(2300, seed=1).rename(columns={"bearing": BEARING})
        server.pump[BEARING] += 3.0 * np.isin(np.arange(2300), np.r_[1300:1500, 2100:2300])
        send(server, 0, 1500)
        for seed, channel in enumerate(("fan/flow", "fan/heat")):
            server.post_samples(channel, noise(1700, seed, [(1500 + 20 * seed, None, 4)]), unit="bar")
        server.post_samples("tank/level", [1.0])
        yield server


def send(plant, first, end):
    samples = [
        {"channel": f"{ASSET}/{name}", "time": iso(START_US + second * SECOND_US), "value": value, "unit": "°C"}
        for second, values in plant.pump[first:end].iterrows()
        for name, value in values.items()
    ]
    plant.post("/api/v1/samples", samples=samples)


def incidents(plant, asset):
    return plant.get("/api/v1/incidents", asset=asset)


def tile(page, label):
    return page.locator(".bw-answers .bw-tile", has_text=label)


def assert_plain(page):
    assert_no_markup_from_names(page)
    assert not page.locator("img[src=y]").count()
    assert not JARGON.search(page.locator(".stMain").inner_text())


def saved(page, scope):
    with page.expect_download() as download:
        press(scope, "Save report")
    return Path(download.value.path()).read_text(encoding="utf-8")


def go_to(page, name):
    settle(page)
    page.locator("header").get_by_role("link", name=name, exact=True).click()


def test_acknowledge_set_a_limit_save_a_report_and_see_it_again_when_the_fault_returns(plant, page):
    (first,) = wait_until(lambda: incidents(plant, ASSET))
    page.goto(plant.url)
    expect(row(page, ASSET)).to_contain_text(re.compile(f"Alarm{re.escape(BEARING)} reads .* 1 March 2025.*Steady"))
    expect(page.locator(".bw-machines .name").last).to_have_text("tank")
    assert_plain(page)

    row(page, ASSET).get_by_role("link", name="is expected").click()
    expect(tile(page, "Which part").locator("strong")).to_have_text(BEARING)
    expect(tile(page, "How much").locator("strong")).to_have_text(re.compile(r"\+(2\.9\d?|3(\.0\d)?) °C \(\+\d"))
    expect(tile(page, "Time left")).to_contain_text("No limit set")
    expect(page.locator(".bw-seen")).to_contain_text("No earlier incident")
    expect(page.locator(CHART)).to_contain_text(BEARING)
    assert query(page) == {"id": str(first["id"])}
    settle(page)
    page.get_by_role("textbox", name="Note").fill(NOTE)
    press(page, "Acknowledge")
    expect(page.locator(".bw-headline")).to_contain_text("Acknowledged by local user")
    press(page, "Real fault")
    expect(page.locator(".bw-headline")).to_contain_text("Verdict: real fault")

    press(page, "Limits…")
    for low, answer in (("90", "below"), ("", None)):
        page.get_by_role("spinbutton", name="High limit").fill("80.5")
        page.get_by_role("spinbutton", name="Low limit").fill(low)
        answer_dialog(page, "Save")
        if answer:
            expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text(answer)
    expect(row(page, "Suspect")).to_contain_text("High 80.5 °C")
    expect(tile(page, "Time left")).to_contain_text("No date")
    assert_plain(page)

    report = page.context.new_page()
    report.set_content(saved(page, page))
    expect(report.locator("body")).to_contain_text(NOTE)
    expect(report.locator("body")).to_contain_text(ASSET)
    assert not report.locator("script, img, a[href=y]").count()
    report.close()

    send(plant, 1500, 2300)
    second = wait_until(lambda: [one for one in incidents(plant, ASSET) if one["id"] != first["id"]])[0]
    page.locator(".bw-headline").get_by_role("link", name=ASSET).click()
    expect(page.locator(".bw-heading h1")).to_have_text(ASSET)
    expect(page.locator(".st-key-scatter-chart .point").first).to_be_attached()
    expect(row(page, "Suspect")).to_contain_text(re.compile(r"First.*\+\d+(\.\d)?%.*load"))
    assert_plain(page)
    press(page, "Report…")
    assert "Real fault" in saved(page, page.get_by_role("dialog"))
    page.keyboard.press("Escape")
    page.locator(".bw-headline").get_by_role("link", name=f"Incident {second['id']}").click()
    expect(page.locator(".bw-seen")).to_contain_text(re.compile(f"Seen beforeIncident {first['id']} .*Real fault"))
    expect(page.locator(".bw-seen blockquote")).to_contain_text(NOTE)
    assert_plain(page)

    # The choice follows the user across the top bar.
    for name in ("Channel", "Models", "Detectability"):
        go_to(page, name)
        page.wait_for_url(re.compile(f"/{name.lower()}\\?channel="))
        assert query(page)["channel"] == f"{ASSET}/{BEARING}"
    go_to(page, "Incident")
    page.wait_for_url(re.compile(f"id={second['id']}$"))


def test_an_incident_is_shelved_as_one_and_a_false_alarm_is_learned(plant, page):
    (incident,) = wait_until(lambda: incidents(plant, "fan"))
    page.goto(f"{plant.url}/alarms?incident={incident['id']}")  # as earlier releases wrote in notifications
    expect(tile(page, "Which part")).to_contain_text("flowheat alarmed too")
    expect(page.locator(".bw-sensors tbody tr")).to_contain_text(["First", "later"])
    press(page, "Shelve…")
    answer_dialog(page, "Shelve", Reason=AWKWARD)
    expect(page.locator(".st-key-incident-headline .bw-notice")).to_contain_text(AWKWARD)
    press(page, "False alarm")
    press(page, "Try it on the history…")
    expect(page.get_by_role("dialog")).to_contain_text("taken as healthy")
    assert not JARGON.search(page.get_by_role("dialog").inner_text())
    if (despite := page.get_by_text("Learn it all the same")).count():
        despite.click()
    answer_dialog(page, "Learn it as healthy")
    expect(page.locator(".st-key-incident-story")).to_contain_text("Learned as healthy")
    alarms = plant.get("/api/v1/alarms", incident=incident["id"])
    assert [alarm["verdict"] for alarm in alarms] == ["false-alarm"] * 2
    assert_plain(page)

    go_to(page, "Asset")
    expect(page.locator(".bw-heading h1")).to_have_text("fan")
    go_to(page, "Alarms")
    open_tab(page, "Incidents")
    expect(row(page, f"Incident {incident['id']}")).to_contain_text("fan")


def test_a_phone_clips_nothing_a_drag_zooms_and_on_paper_no_chart_covers_the_notes(plant, page):
    def overflow(selector):
        return page.locator(selector).evaluate_all("all => Math.max(...all.map(e => e.scrollWidth - e.clientWidth))")

    number = wait_until(lambda: incidents(plant, ASSET))[0]["id"]
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(plant.url)
    expect(row(page, "tank")).to_be_visible()
    assert page.locator(".bw-pulse").bounding_box()["y"] >= page.get_by_test_id("stHeader").bounding_box()["height"]
    assert overflow(".stMain, .bw-panel") <= 1
    page.goto(f"{plant.url}/incident?id={number}")
    expect(page.locator(CHART)).to_contain_text(BEARING)
    settle(page)
    assert overflow(".stMain, .bw-panel") <= 1

    page.set_viewport_size({"width": 1366, "height": 900})
    wait_until(lambda: page.locator(f"{CHART} .main-svg").first.bounding_box()["width"] > 800)
    settle(page)
    box = page.locator(CHART).bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 150)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 150, steps=4)
    page.mouse.up()
    page.wait_for_url(re.compile("from=2025-03-01"))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 900})
    drawn, notes = (page.locator(one).first.bounding_box() for one in (f"{CHART} .main-svg", ".st-key-incident-story"))
    assert drawn["x"] + drawn["width"] <= 700
    assert drawn["y"] + drawn["height"] <= notes["y"]
    expect(page.get_by_role("button", name="Add note")).to_be_hidden()
