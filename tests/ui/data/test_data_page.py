"""The Data page, in Chromium against a real server."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from monitor.ui.data.connecting import FOLDER_EXAMPLE
from testbed.server import Server
from tests.ui.operating import AWKWARD, assert_no_markup_from_names, choose, settle


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Its one source is a folder that is not there."""
    home = tmp_path_factory.mktemp("home")
    (home / "biaswatch.toml").write_text(FOLDER_EXAMPLE.replace("/var/log/logger", (home / "absent").as_posix()))
    with Server(home, BIASWATCH_STALE_AFTER="1d") as started:
        yield started


def upload(page, content, name="log.csv"):
    settle(page)
    page.locator("input[type=file]").set_input_files({"name": name, "mimeType": "text/csv", "buffer": content})


def choose_rows(page, rows):
    settle(page)
    page.get_by_label("Nominal rows", exact=True).fill(str(rows))
    page.keyboard.press("Enter")


def test_the_bearing_file_shows_its_alarm_on_three_pages(site, page, reference):
    path = reference / "data/ims/bearing_test_2.csv"
    page.goto(f"{site.url}/data")
    upload(page, path.read_bytes())
    expect(page.get_by_text("4 channels, 984 rows")).to_be_visible()
    expect(page.get_by_text("too short for a new channel to finish learning")).to_be_visible()
    assert not [one for one in site.get("/api/v1/channels") if one["name"].startswith("Bearing")]
    choose_rows(page, 300)
    expect(page.get_by_text("The first 300 of 984 rows, up to 2004-02-14 12:22:39 UTC")).to_be_visible()
    settle(page)
    page.get_by_role("button", name="Import", exact=True).click()
    expect(page.get_by_text("Stored 3,936 samples of 4 channels")).to_be_visible()

    first = min(site.get("/api/v1/alarms"), key=lambda alarm: alarm["raised_at"])
    times = pd.to_datetime(pd.read_csv(path)["Datetime"], format="%Y.%m.%d.%H.%M.%S", utc=True)
    assert (first["channel"], first["kind"]) == ("Bearing 1", "bias")
    assert 500 <= (times <= pd.Timestamp(first["raised_at"])).sum() <= 600

    page.get_by_role("link", name=first["finding"]).click()
    expect(page.get_by_role("heading", name=f"Alarm {first['id']}")).to_be_visible()
    page.goto(site.url)
    row = page.locator(".bw-table:not(.bw-incidents, .bw-assets) tbody tr", has_text="Bearing 1")
    expect(row).to_contain_text("Alarm")
    row.get_by_role("link", name="Bearing 1").click()
    expect(page.locator(".bw-headline")).to_contain_text("above nominal")
    expect(page.locator(".bw-chart").first).to_contain_text("Bearing 1")
    page.goto(f"{site.url}/alarms")
    expect(page.get_by_role("row").filter(has_text="Bearing 1").filter(has_text=first["finding"])).to_be_visible()


def test_bad_uploads_get_a_clear_message(site, page):
    page.goto(f"{site.url}/data")
    for content, words in (
        (np.random.default_rng(0).bytes(4000), "cannot be read"),
        (b"", "empty"),
        (b"time,flow\n", "no rows"),
    ):
        upload(page, content)
        expect(page.get_by_role("alert").filter(has_text="This file")).to_contain_text(words)
        expect(page.get_by_role("button", name="Import", exact=True)).to_have_count(0)
        expect(page.get_by_test_id("stException")).to_have_count(0)


def test_doubts_are_settled_and_what_is_left_out_has_its_line(site, page):
    cells = [f"{value:.3f}" for value in np.random.default_rng(1).normal(size=59)]
    cells[12], cells[20] = "1.2.3", "-9999"
    rows = [f"01/02/2025 10:{minute:02}:00;{cell}" for minute, cell in enumerate(cells)]
    page.goto(f"{site.url}/data")
    upload(page, "\n".join([f"time;{AWKWARD}", *rows]).encode(), "[x](y).csv")
    expect(page.get_by_role("alert").filter(has_text="This file")).to_contain_text("“Date order”")
    choose(page, "Date order", "dmy")
    page.get_by_label("Missing", exact=True).fill("-9999")
    page.get_by_role("button", name="Read the file again").click()
    expect(page.get_by_role("row").filter(has_text="2025-02-01 10:00:00 UTC")).to_contain_text(AWKWARD)
    settle(page)
    page.get_by_text("What is left out, line by line").click()
    expect(page.get_by_role("row").filter(has_text="1.2.3").get_by_role("cell").first).to_have_text("14")

    choose_rows(page, 20)
    expect(page.get_by_text("20 nominal rows are too few")).to_be_visible()
    expect(page.get_by_role("button", name="Import", exact=True)).to_be_disabled()
    choose_rows(page, "")
    settle(page)
    page.get_by_role("button", name="Import", exact=True).click()
    expect(page.get_by_text("Stored 57 samples of 1 channel; 1 rejected")).to_be_visible()
    expect(page.get_by_text(f'too short to finish learning "{AWKWARD}"')).to_be_visible()
    expect(page.locator(".st-key-preview").get_by_text(AWKWARD, exact=True)).to_be_visible()
    assert_no_markup_from_names(page)


def test_sources_and_rejections_appear_as_they_come(site, page):
    page.goto(f"{site.url}/data")
    sources = page.locator(".st-key-sources")
    expect(sources.get_by_role("row", name="logger")).to_contain_text("Retrying")
    expect(sources.get_by_role("row", name="logger")).to_contain_text("absent")
    shown = page.locator("code", has_text="curl").inner_text()
    assert f"curl {site.url}/api/v1/samples" in shown
    pasted = site.http.post(
        "/api/v1/samples", content=shown.split("'")[-2], headers={"Content-Type": "application/json"}
    )
    assert pasted.json()["stored"] == 1
    site.post("/api/v1/samples", samples=[{"channel": AWKWARD, "time": "2099-01-01T00:00:00Z", "value": 1}])
    expect(sources.get_by_role("row", name="http")).to_contain_text("2099")
    page.get_by_text("Rejected samples").click()
    expect(page.locator(".st-key-rejections").get_by_role("row", name="2099")).to_contain_text(AWKWARD)
    expect(page.locator(".bw-tile", has_text="Size of the store")).to_contain_text("B")
