"""Late, withdrawn and shelved alarms on the Channel and Alarms pages, in Chromium against a real server."""

from playwright.sync_api import expect

from monitor.core.times import SECOND_US
from testbed.server import START_US, Server, wait_until
from tests.engine.site import noise
from tests.ui.operating import answer_dialog, open_tab, press, row, settle


def test_an_alarm_is_found_late_then_shelved_then_withdrawn(tmp_path, page):
    values = noise(2000, steps=[(1300, 1400, 6), (1900, None, 6)])
    with Server(tmp_path, BIASWATCH_STALE_AFTER="1d") as site:
        for first, end in ((0, 1200), (1500, 2000), (1200, 1500)):
            site.post_samples("pump/flow", values[first:end], START_US + first * SECOND_US)
        wait_until(lambda: len(site.get("/api/v1/alarms")) == 2)
        page.goto(f"{site.url}/alarms")
        expect(row(page, "Found late")).to_contain_text("from 2025-03-01 00:21:4")

        site.post("/api/v1/watches/shelve", watch="pump/flow", reason="Known", duration="7d")
        expect(page.get_by_text("No alarm needs you")).to_be_visible()
        expect(row(page, "since 2025-03-01 00:31:4").get_by_role("cell").last).to_contain_text("UTC")
        row(page, "Shelved").get_by_role("link", name="pump/flow").click()
        expect(page.locator(".bw-headline")).to_contain_text("Calls nobody until")

        site.post("/api/v1/models/fit", watch="pump/flow", settings={"tolerance": 50}, then="activate")
        expect(page.get_by_text("Version 1 judged it; version 2 is in use now.")).to_be_visible()
        press(page, "Judge again…")
        answer_dialog(page, "Judge again", From="", To="")
        expect(page.get_by_text("0 new alarms, 0 found again, 2 withdrawn")).to_be_visible()

        page.goto(f"{site.url}/alarms")
        open_tab(page, "History")
        settle(page)
        page.get_by_text("Withdrawn alarms").click()
        expect(row(page, "Withdrawn")).to_have_count(2)
        row(page, "Found late").get_by_role("link", name="above").click()
        expect(page.locator(".bw-headline")).to_contain_text("Withdrawn")
        expect(page.locator(".st-key-watch-chart .nsewdrag").first).to_be_visible()
