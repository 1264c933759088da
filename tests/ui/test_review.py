"""The review of imported history from years ago, in a real browser against a real server."""

import csv
import re
from urllib.parse import urlencode

import pandas as pd
import pytest
from playwright.sync_api import expect

from testbed.server import Server, wait_until
from tests.engine.site import noise
from tests.ui.operating import (
    AWKWARD,
    CHART,
    answer_dialog,
    assert_no_markup_from_names,
    choose,
    drag_across,
    drawn,
    open_tab,
    press,
    query,
    row,
    settle,
)

ROWS = 2400
FLOODED = 11


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """In March 2004 a pump shifted twice, and every furnace zone at once."""
    columns = {
        "pump/flow": noise(ROWS, 1, [(1200, 1400, 5), (2000, 2200, -5)]),
        AWKWARD: noise(ROWS, 2, [(2050, 2150, 5), (2300, None, 5)]),
        **{f"furnace/zone {n}": noise(ROWS, 10 + n, [(1700, 1800, 50)]) for n in range(FLOODED)},
    }
    history = pd.DataFrame(columns, pd.date_range("2004-03-01", periods=ROWS, freq="min", tz="UTC", name="time"))
    with Server(tmp_path_factory.mktemp("home"), BIASWATCH_TIMEZONE="Europe/Berlin") as server:
        server.http.post("/api/v1/files/import", content=history.to_csv()).raise_for_status()
        yield server


def test_the_review(plant, page):
    page.goto(f"{plant.url}/alarms?view=history")
    rows = page.locator(".bw-alarms tbody tr")
    expect(rows).to_have_count(FLOODED + 4)
    expect(page.locator(".st-key-alarm-timeline")).to_contain_text("furnace/zone 3")

    choose(page, "Asset", "pump")
    expect(rows).to_have_count(2)
    drag_across(page, ".st-key-alarm-timeline", 0.02, 0.4)
    expect(rows).to_have_count(1)
    assert query(page).keys() == {"view", "asset", "from", "to"}
    shared = page.url

    # Row 1,200 is 20:00 UTC, and the site is an hour ahead.
    rows.get_by_role("link", name="above nominal from 2004-03-01 21:00:00 CET").click()
    expect(page.locator(".st-key-watch-reasons")).to_contain_text(re.compile("Why it alarmed.*past the threshold"))
    expect(page.locator(".st-key-watch-model")).to_contain_text(re.compile("Model at the time.*1,000 samples"))
    start, end = drawn(page, "plot.layout.xaxis.range")
    assert "2004-03-01" < start.replace(" ", "T") < "2004-03-01T21" < "2004-03-02T00:20" < end.replace(" ", "T")
    page.get_by_role("textbox", name="Note").fill("=HYPERLINK(1) valve test")
    press(page, "False alarm")
    expect(page.locator(".bw-headline")).to_contain_text("Verdict: false alarm")
    expect(page.locator(".bw-prose li")).to_contain_text(re.compile("local user.*valve test"))

    page.go_back()
    expect(rows).to_have_count(1)
    assert page.url == shared
    open_tab(page, "History")
    expect(rows).to_have_count(FLOODED + 4)
    page.get_by_role("searchbox").fill("VALVE")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text("False alarm")
    with page.expect_download() as download:
        press(page, "Export 1 as CSV")
    (exported,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (exported["watch"], exported["verdict"]) == ("pump/flow", "false-alarm")
    assert "valve test" in exported["notes"]
    assert not exported["notes"].startswith("=")

    open_tab(page, "Alarm load")
    for label, value in (("Floods", "1"), ("False alarms", "1"), ("Day-old alarms", "1")):
        expect(page.locator(".bw-tile", has_text=label).locator("strong")).to_have_text(value)
    expect(row(page, "pump/flow").get_by_role("cell")).to_have_text(["pump/flow", "2", "13%"])


def test_a_name_that_looks_like_markup_is_plain_text_everywhere(plant, page):
    def shows_it(selector):
        expect(page.locator(selector).first).to_contain_text(AWKWARD)
        assert_no_markup_from_names(page)

    page.goto(f"{plant.url}/?view=sensors")
    shows_it(".bw-fleet")
    page.get_by_role("link", name=AWKWARD).click()
    shows_it(CHART)
    expect(page.get_by_role("combobox", name="Watch")).to_have_value(AWKWARD)
    assert query(page) == {"channel": AWKWARD}
    page.get_by_role("link", name="see why").click()
    expect(page.locator(".bw-heading h1")).to_contain_text("Alarm")
    shows_it(".bw-headline")
    for tab, selector in (("Active", ".bw-alarms"), ("History", ".bw-chart"), ("Alarm load", ".st-key-load-lists")):
        open_tab(page, tab)
        shows_it(selector)
    page.go_back()
    expect(page.locator(".bw-tabs [aria-current]")).to_contain_text("History")
    settle(page)
    page.get_by_role("link", name=AWKWARD).first.click()
    press(page, "Shelve…")
    shows_it("[role=dialog]")
    answer_dialog(page, "Shelve", Reason=AWKWARD)
    shows_it(".st-key-watch-headline .bw-notice")
    page.get_by_role("link", name="Alarms", exact=True).click()
    open_tab(page, "Log")
    shows_it(".st-key-action-log")
    open_tab(page, "Shelved")
    shows_it(".st-key-suppressions")
    press(page, "Unshelve")
    wait_until(lambda: not plant.get("/api/v1/suppressions"))
    page.goto(f"{plant.url}/channel?{urlencode({'channel': AWKWARD + '!'})}")
    shows_it(".bw-notice")


def test_of_two_people_who_judge_at_once_the_second_is_told(plant, page):
    alarm = plant.get("/api/v1/alarms", asset="furnace")[0]
    # With its timers stopped, the page cannot refresh between the other person's verdict and the click.
    page = page.context.new_page()  # a tab keeps such a script for good
    page.add_init_script("const every = setInterval; setInterval = (call, ms) => ms < 1500 && every(call, ms)")
    page.goto(f"{plant.url}/alarms?alarm={alarm['id']}")
    expect(page.get_by_role("button", name="Real fault")).to_be_visible()
    plant.post(f"/api/v1/alarms/{alarm['id']}/verdict", verdict="planned-change")
    press(page, "Real fault")
    expect(page.get_by_role("dialog")).to_contain_text('has been judged "planned-change" meanwhile')
    assert plant.get(f"/api/v1/alarms/{alarm['id']}")["verdict"] == "planned-change"


def test_a_gap_that_an_import_has_filled_is_gone_from_the_chart(server, page):
    history = pd.DataFrame({"flow": noise(3000)}, pd.date_range("2004-03-01", periods=3000, freq="min", name="time"))
    gaps = "plot._fullData.find(trace => trace.name === 'Observed').y.filter(Number.isNaN).length"
    server.http.post("/api/v1/files/import", content=history.drop(history.index[1500:2000]).to_csv())
    page.goto(f"{server.url}/channel")
    assert drawn(page, gaps) == 1
    settle(page)
    page.get_by_role("link", name="Fleet").click()
    expect(row(page, "flow")).to_be_visible()
    server.http.post("/api/v1/files/import", content=history.to_csv())
    settle(page)
    page.get_by_role("link", name="Channel", exact=True).click()
    assert drawn(page, gaps) == 0
