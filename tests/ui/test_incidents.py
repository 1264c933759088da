"""Incidents on the Fleet and Alarms pages, in a real browser against a real server."""

import re

from playwright.sync_api import expect

from tests.engine.site import noise
from tests.ui.operating import AWKWARD, answer_dialog, assert_no_markup_from_names, open_tab, press, query, row, settle

ASSET = AWKWARD.replace("/", "")


def test_an_incident_is_found_on_the_fleet_page_and_dealt_with_as_one(server, page):
    for seed, channel in enumerate((f"{ASSET}/flow", f"{ASSET}/heat", "fan/draught")):
        server.post_samples(channel, noise(1700, seed, [(1500 + 20 * seed, None, 4)]), unit="bar")
    for n in range(6):
        server.post_samples(f"tank {n}/level", [1.0])
    page.goto(server.url)
    incidents, assets = page.locator(".bw-incidents tbody tr"), page.locator(".bw-assets tbody tr")
    expect(incidents).to_contain_text(["fan/draught: ", f"{ASSET}/heat alarmed too"])
    expect(assets).to_contain_text([ASSET, "fan", "tank 0", "tank 1", "tank 2", "tank 3"])
    expect(assets.first).to_contain_text("Alarm: 2")
    assert_no_markup_from_names(page)
    press(page, "Acknowledge incident 2")
    expect(incidents.last).to_contain_text(re.compile("Acknowledged.*fan/draught"))
    page.get_by_role("link", name="see all 8").click()
    expect(assets).to_have_count(8)
    page.go_back()

    page.get_by_role("link", name="Incident 1").click()
    expect(page.locator(".bw-headline")).to_contain_text(f"{ASSET}/flow: ")
    expect(page.locator(".bw-alarms tbody tr")).to_have_count(2)
    assert query(page) == {"incident": "1"}
    settle(page)
    page.get_by_role("textbox", name="Note").fill(AWKWARD)
    press(page, "Real fault")
    expect(page.locator(".bw-prose li")).to_contain_text([AWKWARD])
    press(page, "Shelve…")
    answer_dialog(page, "Shelve", Reason=AWKWARD)
    expect(page.locator(".st-key-incident-headline .bw-notice")).to_contain_text(AWKWARD)
    assert_no_markup_from_names(page)
    alarms = server.get("/api/v1/alarms", incident=1)
    assert [(alarm["verdict"], alarm["suppressed"]) for alarm in alarms] == [("real-fault", "shelved")] * 2

    open_tab(page, "Shelved")
    press(row(page, "Incident 1"), "Unshelve")
    expect(page.get_by_text("Nothing is shelved")).to_be_visible()
    open_tab(page, "Incidents")
    expect(incidents).to_have_count(2)
    page.goto(f"{server.url}/alarms?alarm=2")
    expect(page.get_by_text("It belongs to Incident 1, with 1 other alarm.")).to_be_visible()
