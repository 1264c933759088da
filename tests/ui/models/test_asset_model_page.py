"""An asset model on the Models and Channel pages, in Chromium against a real server."""

from urllib.parse import urlencode

from playwright.sync_api import expect

from monitor.core.times import SECOND_US, iso
from testbed.pumps import pump
from testbed.server import COMPILING_S, START_US, Server
from tests.engine.assets import rows_of, with_fault
from tests.ui.models.test_models_page import press, visit
from tests.ui.operating import AWKWARD, assert_no_markup_from_names, choose


def test_an_engineer_overrides_a_role_backtests_activates_and_rolls_back(tmp_path, page):
    asset, rows = AWKWARD, rows_of(with_fault(pump(1600), "bearing", 1400, None, 2), AWKWARD)
    with Server(tmp_path, BIASWATCH_STALE_AFTER="1d") as site:
        samples = [{"channel": n, "time": iso(START_US + second * SECOND_US), "value": v} for n, second, v in rows]
        site.post("/api/v1/samples", samples=samples)

        page.goto(f"{site.url}/channel?{urlencode({'channel': f'{asset}/bearing'})}")
        for words in ("Observed less expected", "Evidence of a shift", "Against nominal", "Expected from"):
            expect(page.get_by_text(words).first).to_be_visible()
        visit(page, site, f"{asset}/bearing", "model")
        expect(page.get_by_text("all below is about its residual")).to_be_visible()
        expect(page.get_by_text("The model over its data")).to_be_visible()

        visit(page, site, f"{asset}/bearing", "asset-fit")
        expect(page.get_by_text("1,000 samples chosen")).to_be_visible()
        choose(page, "/current", "driver")
        press(page, "Fit")
        expect(page.get_by_role("cell", name="driver, as set")).to_be_visible(timeout=1000 * COMPILING_S)
        press(page, "Backtest")
        expect(page.get_by_text("The candidate: 1 incident.")).to_be_visible(timeout=60_000)
        assert_no_markup_from_names(page)
        press(page, "Activate")
        expect(page.get_by_role("button", name="Roll back to this")).to_be_visible()
        assert site.get("/api/v1/assets/model", asset=asset)["roles"] == {f"{asset}/current": "driver"}
        assert_no_markup_from_names(page)
        press(page, "Roll back to this")
        expect(page.get_by_role("button", name="Activate this")).to_be_visible()
        assert site.get("/api/v1/assets/models", asset=asset)["active"] == 1
