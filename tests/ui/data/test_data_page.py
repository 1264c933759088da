"""The Data page, in Chromium against a real server."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from monitor.ui.data.connecting import FOLDER_EXAMPLE
from testbed.server import Server
from tests.ui.operating import AWKWARD, answer_dialog, assert_no_markup_from_names, choose, drag_across, press, settle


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


def press_import(page):
    settle(page)
    page.get_by_role("button", name="Import", exact=True).click()


def learned_from(site, watch):
    return site.get("/api/v1/models", watch=watch)["versions"][0]["report"]["samples"]


def log_of(columns, start="2025-03-01"):
    frame = pd.DataFrame(columns)
    return frame.set_index(pd.date_range(start, periods=len(frame), freq="min", name="time")).to_csv().encode()


def test_from_an_empty_home_four_actions_tell_which_bearing_and_since_when(site, page, reference):
    assert site.get("/api/v1/channels") == []
    page.goto(site.url)
    page.get_by_role("link", name="Upload a file").click()
    upload(page, (reference / "data/ims/bearing_test_2.csv").read_bytes(), "bearing_test_2.csv")
    expect(page.get_by_text("Healthy: 295 of 984 rows, from 2004-02-12 10:32:39 UTC")).to_be_visible()
    assert site.get("/api/v1/channels") == []
    page.get_by_label("Machine", exact=True).fill("Rig 2")
    press_import(page)

    expect(page).to_have_url(re.compile(r"/asset\?asset=Rig(%20|\+)2$"))
    expect(page.get_by_text(re.compile(r"Bearing 1.*since 16 February 2004")).first).to_be_visible()
    expect(page.get_by_text("Stored 3,936 samples of 4 channels")).to_be_visible()
    (incident,) = site.get("/api/v1/incidents")
    assert (incident["suspect"], incident["changed_at"][:10]) == ("Rig 2/Bearing 1", "2004-02-16")


def test_labels_are_unticked_and_the_healthy_stretch_is_dragged(site, page, reference):
    page.goto(f"{site.url}/data")
    upload(page, (reference / "data/skab/valve1/0.csv").read_bytes(), "valve.csv")
    expect(page.get_by_text('Unticked at first: "anomaly" and "changepoint"')).to_be_visible()
    settle(page)
    page.locator(".st-key-ticked-channels").get_by_text("Voltage").click()
    settle(page)
    drag_across(page, ".st-key-preview .draglayer .xy2", 0.1, 0.12)
    expect(page.get_by_role("alert").filter(has_text="drag again")).to_be_visible()
    expect(page.get_by_role("button", name="Import", exact=True)).to_be_disabled()
    settle(page)
    drag_across(page, ".st-key-preview .draglayer .xy2", 0.05, 0.4)
    described = page.get_by_text(re.compile(r"Healthy: [34]\d\d of 1,147 rows, from 2020-03-09 10:15"))
    rows = int(described.inner_text().split()[1])
    press_import(page)

    expect(page).to_have_url(re.compile(r"/asset\?asset=valve$"))
    names = {one["name"] for one in site.get("/api/v1/channels") if one["name"].startswith("valve/")}
    assert len(names) == 7
    assert names.isdisjoint({"valve/anomaly", "valve/changepoint", "valve/Voltage"})
    (learned,) = site.get("/api/v1/assets/model", asset="valve")["include"]
    assert learned["start"].startswith("2020-03-09T10:15")
    assert learned_from(site, "valve/Current") == rows


def test_a_short_file_is_stored_unjudged_then_learned_from_then_corrected(site, page):
    values = np.random.default_rng(2).normal(size=120).round(3)
    page.goto(f"{site.url}/data")
    upload(page, log_of({"flow": values}), "short.csv")
    page.get_by_text("Choose none").click()
    expect(page.get_by_text("too short for a new channel to finish learning")).to_be_visible()
    press_import(page)
    expect(page.locator(".bw-notice.caution", has_text="Stored 120 samples")).to_contain_text(
        "120 of 120 samples were not"
    )
    choose_rows(page, 80)
    expect(page.get_by_text("Healthy: 80 of 120 rows")).to_be_visible()
    press_import(page)
    expect(page).to_have_url(re.compile(r"/asset\?asset=short$"))
    assert learned_from(site, "short/flow") == 80

    values[100] = 0.123456
    page.goto(f"{site.url}/data")
    upload(page, log_of({"flow": values}), "short.csv")
    expect(page.get_by_text("the whole file is judged by that")).to_be_visible()
    press_import(page)
    expect(page.get_by_text("nothing was stored, and 1 sample rejected")).to_be_visible()
    settle(page)
    page.get_by_text("Replace the stored values", exact=True).click()
    press_import(page)
    expect(page).to_have_url(re.compile(r"/asset\?asset=short$"))
    expect(page.get_by_text("1 replaced")).to_be_visible()
    press(page, "Undo this import")
    answer_dialog(page, "Undo the import")
    expect(page.get_by_text("The import of short.csv has been undone.")).to_be_visible()


def test_the_incidents_of_several_machines_are_listed_earliest_first(site, page):
    rng, onsets = np.random.default_rng(3), {"a/flow": 500, "b/flow": 300, "c/flow": 400}
    page.goto(f"{site.url}/data")
    upload(page, log_of({name: rng.normal(size=600) + 9 * (np.arange(600) >= at) for name, at in onsets.items()}))
    press_import(page)
    listed = page.get_by_role("table").filter(has=page.get_by_role("columnheader", name="Since"))
    expect(listed.locator("tbody td:nth-child(2)")).to_have_text(["b", "c", "a"])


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
    expect(page.locator(".st-key-preview").get_by_text(AWKWARD, exact=True)).to_be_visible()
    page.get_by_text("Choose none").click()
    press_import(page)
    expect(page.get_by_text("Stored 57 samples of 1 channel; 1 rejected")).to_be_visible()
    expect(page.get_by_text(f'too short to finish learning "{AWKWARD}"')).to_be_visible()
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


def test_an_import_is_undone_and_a_channel_changed_once_the_page_has_said_what_goes(site, page):
    rows = "".join(f"2025-03-01 00:00:0{n},{n},{2 * n}\n" for n in range(3))
    given = {"name": f"{AWKWARD}.csv", "asset": "mistake"}
    site.http.post("/api/v1/files/import", params=given, content=f"time,flow,heat\n{rows}").raise_for_status()

    def names():
        return [one["name"] for one in site.get("/api/v1/channels") if one["name"].startswith("mistake/")]

    page.goto(f"{site.url}/data")
    dialog = page.get_by_role("dialog")
    choose(page, "Channel to change", "mistake/flow")
    press(page, "Rename…")
    settle(page)
    dialog.get_by_role("textbox", name="New name").fill("mistake/**feed**")
    page.keyboard.press("Enter")
    expect(dialog).to_contain_text('Renames "mistake/flow" to "mistake/**feed**"')
    assert names() == ["mistake/flow", "mistake/heat"]
    answer_dialog(page, "Rename")
    expect(page.get_by_text("Channel renamed")).to_be_visible()
    assert names() == ["mistake/**feed**", "mistake/heat"]

    press(page, "Undo this import…")
    expect(dialog).to_contain_text("Removes 6 samples.")
    assert_no_markup_from_names(page)
    answer_dialog(page, "Undo the import")
    expect(page.get_by_text("Import undone")).to_be_visible()
    assert names() == []
