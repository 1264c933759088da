"""The Models page, in Chromium against a real server."""

import re
from datetime import datetime
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from monitor.core.times import SECOND_US, to_us
from testbed.server import COMPILING_S, START_US, Server, wait_until
from tests.engine.site import noise
from tests.ui.operating import AWKWARD, assert_no_markup_from_names, choose, drag_across, settle


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("home"), BIASWATCH_STALE_AFTER="1d") as started:
        yield started


def visit(page, site, watch, view):
    page.goto(f"{site.url}/models?{urlencode({'channel': watch, 'view': view})}")


def press(page, label):
    settle(page)
    page.get_by_role("button", name=label, exact=True).click()


def enter(page, label, text):
    settle(page)
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def drag(page, start, end):
    settle(page)
    drag_across(page, ".st-key-ranges .draglayer .xy2", start, end)


def fit(page, without=()):
    for density in without:
        press(page, density)
    press(page, "Fit")
    expect(page.get_by_role("button", name="Backtest", exact=True)).to_be_visible(timeout=1000 * COMPILING_S)


def type_range(page, how, start="", end=""):
    settle(page)
    page.get_by_role("button", name="Type a range").click()
    form = page.get_by_test_id("stPopoverBody")
    form.get_by_label("From (").fill(start)
    form.get_by_label("To (").fill(end)
    form.get_by_role("button", name=how).click()


def seconds(ranges):
    return [
        (to_us(datetime.fromisoformat(one[end])) - START_US) / SECOND_US for one in ranges for end in ("start", "end")
    ]


def test_the_engineers_refit(site, page):
    # Two modes. A real fault, then a harmless shift; each raises an alarm, and gets its verdict.
    values = 20 + np.random.default_rng(0).choice([-1, 1], 4000) + 0.4 * noise(4000, 1)
    values[1500:1700] += 6
    values[3000:3300] += 1.2
    site.post_samples("pump/flow", values, unit="m³/h")
    for alarm, verdict in zip(site.get("/api/v1/alarms"), ("real-fault", "false-alarm"), strict=True):
        site.post(f"/api/v1/alarms/{alarm['id']}/verdict", verdict=verdict)

    visit(page, site, "pump/flow", "refit")
    expect(page.get_by_text("1,000 samples chosen")).to_be_visible()
    drag(page, 0.05, 0.6)
    expect(page.get_by_text("The range holds alarm 1")).to_be_visible()
    page.get_by_role("radio", name="Exclude").click()
    expect(page.get_by_text("A drag leaves that stretch out")).to_be_visible()
    drag(page, 0.35, 0.45)
    expect(page.get_by_text("Excluded: ")).to_be_visible()
    expect(page.get_by_text("The range holds")).to_have_count(0)

    fit(page)
    cards = {kind: page.locator(f".st-key-fit-{kind}") for kind in ("gaussian", "gmm", "kde", "gce")}
    for card in cards.values():
        expect(card.locator(".bw-chart .barlayer .point").first).to_be_attached()
        expect(card.get_by_text("Model quantile (m³/h)")).to_be_visible()
    held_out = {kind: float(card.locator("dd").first.inner_text()) for kind, card in cards.items()}
    assert min(held_out, key=held_out.get) == "gaussian"
    expect(cards["gmm"]).to_contain_text("2 + guard")
    expect(cards["gmm"]).to_contain_text("Suggested")

    # A setting is previewed in the same way, and what was fitted before it changed cannot be activated.
    enter(page, "Tolerance", "2.5")
    expect(page.get_by_text("have changed. Fit again")).to_be_visible()
    expect(page.get_by_role("button", name="Activate", exact=True)).to_have_count(0)
    fit(page)
    cards["gce"].get_by_role("button", name="Choose").click()
    expect(page.get_by_text("The candidate: GCE")).to_be_visible()
    press(page, "Backtest")
    expect(page.get_by_text("would have raised 1 alarm, the model in use 2.")).to_contain_text(
        "It finds 1 of 1 real fault. It repeats 0 of 1 false alarm."
    )
    assert site.get("/api/v1/models", watch="pump/flow")["active"] == 1

    page.get_by_label("Why").fill("small shifts are harmless")
    press(page, "Activate")
    newest = page.locator(".st-key-version-2")
    for words in ("In use", "by local user", "small shifts are harmless", "except", "Tolerance: auto → 2.5"):
        expect(newest).to_contain_text(words)
    stored = site.get("/api/v1/model", watch="pump/flow")
    assert (stored["version"], stored["settings"]["density"], stored["tolerance"]) == (2, "gce", 2.5)
    assert seconds(stored["include"] + stored["exclude"]) == pytest.approx([200, 2400, 1400, 1800], abs=12)

    page.get_by_role("button", name="Roll back to this").click()
    expect(page.locator(".st-key-version-1")).to_contain_text("In use")
    assert site.get("/api/v1/models", watch="pump/flow")["active"] == 1

    settle(page)
    site.post("/api/v1/models/activate", watch="pump/flow", version=2)
    page.get_by_role("button", name="Activate this").click()
    expect(page.get_by_role("dialog")).to_contain_text("has been activated meanwhile")


def test_a_chosen_threshold_shows_its_false_alarms_and_bad_settings_are_named(site, page):
    site.post_samples("fan/speed", noise(1200, 2))
    visit(page, site, "fan/speed", "refit")
    type_range(page, "Choose", "yesterday")
    expect(page.get_by_text("is not ISO 8601")).to_be_visible()
    page.keyboard.press("Escape")
    enter(page, "One false alarm in", "often")
    expect(page.get_by_text('"often" is not a duration')).to_be_visible()
    expect(page.get_by_role("button", name="Fit", exact=True)).to_be_disabled()
    enter(page, "One false alarm in", "30d")
    page.get_by_text("How it decides").click()
    page.get_by_text("The paper's exact method").click()
    expect(page.get_by_text("Threshold: calibrated → χ² at α = 0.01")).to_be_visible()
    fit(page, without=("GMM", "KDE", "GCE"))
    expect(page.get_by_text("more often than asked").first).to_be_visible()
    expected = page.locator(".bw-tile", has_text="False alarms to expect")
    expect(expected.locator("strong")).to_have_text(re.compile(r"1 per [\d. ]*(s|minutes?)$"))
    expect(expected).to_contain_text("version 1: 1 per year")


def test_a_counter_is_offered_its_rate(site, page):
    site.post_samples("meter/energy", np.cumsum(5 + 0.1 * noise(400, 3)), unit="kWh")
    visit(page, site, "meter/energy", "model")
    page.get_by_role("link", name="choose the healthy data yourself").click()
    type_range(page, "Choose", end="2025-03-01 00:05")
    expect(page.get_by_text("301 samples chosen")).to_be_visible()
    page.keyboard.press("Escape")
    fit(page, without=("KDE", "GCE"))
    page.get_by_role("button", name="Watch its rate instead").click()
    expect(page.get_by_text("have changed. Fit again")).to_be_visible()
    fit(page)
    expect(page.locator(".bw-tile", has_text="Tolerance")).to_contain_text("kWh/s")
    press(page, "Activate")
    expect(page.locator(".st-key-version-1")).to_contain_text("In use")
    model = site.get("/api/v1/model", watch="meter/energy")
    assert (model["settings"]["rate"], model["report"]["trusted"]) == (True, True)


def test_a_new_group_with_a_covariate_and_a_run_condition(site, page):
    load = 50 + 20 * np.sin(np.arange(900) / 40)
    shared = noise(900, 4)
    for seed, name in enumerate(("mill/front", "mill/rear"), 5):
        site.post_samples(name, 0.5 * load + shared + 0.5 * noise(900, seed), unit="°C")
    site.post_samples("mill/load", load)
    visit(page, site, "mill/front", "new")
    enter(page, "Name of the watch", "mill/rear")
    expect(page.get_by_text('already a watch named "mill/rear"')).to_be_visible()
    enter(page, "Name of the watch", "mill/bearings")
    choose(page, "Group it with", "mill/rear")
    choose(page, "Covariates", "mill/load")
    settle(page)
    page.get_by_text("When it is judged").click()
    choose(page, "Only while", "mill/load")
    settle(page)
    page.get_by_label("Value", exact=True).first.fill("35")
    page.keyboard.press("Enter")
    enter(page, "Settling time", "5s")
    type_range(page, "Choose")
    expect(page.get_by_text("900 samples chosen")).to_be_visible()
    page.keyboard.press("Escape")
    fit(page, without=("KDE", "GCE"))
    expect(page.locator(".st-key-fit-gmm .contourlevel path").first).to_be_attached()
    press(page, "Activate")
    expect(page.locator(".st-key-version-1")).to_contain_text("In use")
    settings = site.get("/api/v1/model", watch="mill/bearings")["settings"]
    assert [settings[name] for name in ("channels", "covariates", "run_while", "settle")] == [
        ["mill/front", "mill/rear"],
        ["mill/load"],
        [{"channel": "mill/load", "operator": ">", "value": 35}],
        "5s",
    ]


def test_a_watch_becomes_a_state_space_watch(site, page):
    heater = np.random.default_rng(7).choice([0.0, 1.0], 45).repeat(20)
    temperature = np.convolve(heater, 0.8 ** np.arange(60))[:899]
    site.post_samples("vessel/heater", heater)
    site.post_samples("vessel/temperature", 20 + np.r_[0, temperature] + 0.05 * noise(900, 8), unit="°C")
    visit(page, site, "vessel/temperature", "refit")
    type_range(page, "Choose")
    expect(page.get_by_text("900 samples chosen")).to_be_visible()
    page.keyboard.press("Escape")
    page.get_by_text("A response to inputs").click()
    choose(page, "Inputs", "vessel/heater")
    expect(page.locator(".st-key-ranges").get_by_text("vessel/heater")).to_be_visible()
    fit(page)
    press(page, "Activate")
    expect(page.locator(".st-key-version-1")).to_contain_text("In use")
    settings = site.get("/api/v1/model", watch="vessel/temperature")["settings"]
    assert (settings["inputs"], settings["detector"]) == (["vessel/heater"], "window-glr")


def test_a_whole_asset_is_refitted_and_one_failure_costs_no_other(site, page):
    site.post_samples("kiln/a", noise(400, 9))
    site.post_samples("kiln/short", noise(20, 10))
    visit(page, site, "kiln/a", "asset")
    type_range(page, "Choose")
    expect(page.get_by_text("400 samples chosen")).to_be_visible()
    page.keyboard.press("Escape")
    press(page, "Refit and activate 2 watches")
    expect(page.get_by_role("row", name="kiln/a")).to_contain_text("Refitted")
    expect(page.get_by_role("row", name="kiln/short")).to_contain_text("at least 50")
    assert [site.get("/api/v1/models", watch=name)["active"] for name in ("kiln/a", "kiln/short")] == [1, None]


def test_a_new_watch_can_be_left_to_learn(site, page):
    site.post_samples("tank/level", noise(1100, 13))
    visit(page, site, "tank/level", "new")
    press(page, "Create it, and let it learn")
    expect(page.locator(".st-key-version-1")).to_contain_text("learned from the first usable samples")
    assert site.get("/api/v1/watch", watch="tank/level (2)")["state"] == "normal"


def test_names_units_and_reasons_stay_text_and_a_watch_goes_off_and_on(site, page):
    site.post_samples(AWKWARD, np.r_[noise(1100, 11), noise(100, 12) + 5])
    visit(page, site, AWKWARD, "model")
    expect(page.locator(".st-key-nominal").get_by_text(AWKWARD, exact=True)).to_be_visible()
    expect(page.locator("dd").get_by_text(AWKWARD, exact=True)).to_be_visible()
    page.get_by_role("button", name="Units").click()
    form = page.get_by_test_id("stPopoverBody")
    expect(form.get_by_text(AWKWARD, exact=True)).to_be_visible()
    form.get_by_role("textbox").fill(AWKWARD)
    press(page, "Save units")
    expect(page.get_by_text(f"Model quantile ({AWKWARD})")).to_be_visible()
    assert_no_markup_from_names(page)

    visit(page, site, AWKWARD, "refit")
    fit(page, without=("KDE", "GCE"))
    press(page, "Backtest")
    expect(page.locator(".st-key-backtest").get_by_text(AWKWARD, exact=True).first).to_be_visible()
    assert_no_markup_from_names(page)
    page.get_by_label("Why").fill(AWKWARD)
    press(page, "Save without activating")
    expect(page.locator(".st-key-version-2")).to_contain_text(AWKWARD)
    expect(page.locator(".st-key-version-1")).to_contain_text("In use")
    assert_no_markup_from_names(page)

    press(page, "Switch off…")
    press(page, "Switch off")
    wait_until(lambda: site.get("/api/v1/watch", watch=AWKWARD)["state"] == "off")
    press(page, "Switch on")
    wait_until(lambda: site.get("/api/v1/watch", watch=AWKWARD)["state"] != "off")
