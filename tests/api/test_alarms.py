import csv
import io

import numpy as np
import pytest

from testbed.server import START_US


def test_an_alarm_goes_through_its_life(site, alarmed):
    path = f"/api/v1/alarms/{alarmed['id']}"
    assert (alarmed["state"], alarmed["cleared_at"], alarmed["unit"]) == ("unacknowledged", None, "m³/h")
    assert alarmed["bias"] == pytest.approx(4, abs=0.3)
    assert not [name for name in alarmed if name.endswith(("_us", "_json"))]
    assert site.post(f"{path}/acknowledge", note="on my way")["state"] == "acknowledged"
    site.post(f"{path}/comment", note="valve found open")
    assert site.post(f"{path}/verdict", verdict="real-fault")["verdict"] == "real-fault"
    assert site.http.post(f"{path}/verdict", json={"verdict": "false-alarm"}).status_code == 409
    site.post(f"{path}/verdict", verdict="planned-change", replacing="real-fault")
    site.post_samples(alarmed["channel"], np.random.default_rng(4).normal(size=300), START_US + 1700 * 10**6)
    assert site.get(path)["state"] == "closed"
    evidence = site.get(f"{path}/evidence")
    assert [action["note"] for action in evidence["actions"][:2]] == ["on my way", "valve found open"]
    assert evidence["model"]["version"] == 1
    assert evidence["range"]["start"] < alarmed["changed_at"] < evidence["range"]["end"]
    assert site.get("/api/v1/actions", subject=alarmed["watch"])[0]["action"] == "verdict: planned-change"


def test_acknowledging_many_is_all_or_nothing_and_needs_no_note(site, alarmed):
    assert site.http.post("/api/v1/alarms/acknowledge", json={"ids": [alarmed["id"], 10**6]}).status_code == 404
    assert site.get(f"/api/v1/alarms/{alarmed['id']}")["state"] == "unacknowledged"
    assert [one["state"] for one in site.post("/api/v1/alarms/acknowledge", ids=[alarmed["id"]])] == ["acknowledged"]
    assert site.http.post(f"/api/v1/alarms/{alarmed['id']}/acknowledge").status_code == 200


def test_alarms_are_filtered_counted_and_weighed(site, asset, alarmed):
    def count(**query):
        response = site.http.get("/api/v1/alarms", params={"asset": asset, "limit": 0, **query})
        assert response.json() == []
        return int(response.headers["biaswatch-total"])

    assert count(state=["unacknowledged", "closed"], kind="bias", text="FLOW", start="2025-03-01") == 1
    assert count(state="closed") == count(priority="high") == count(suppressed=True) == 0
    assert (count(end="2025-03-01T01:20"), count(end="2025-03-01T01:30")) == (0, 1)  # in the site's zone
    load = site.get("/api/v1/alarms/load", asset=asset, start="2025-03-01T00:00Z", end="2025-03-01T02:00Z")
    assert (load["per_hour"], load["worst"]) == (0.5, [{"watch": alarmed["watch"], "alarms": 1}])


def test_the_csv_holds_the_notes_as_text(site, asset, alarmed):
    site.post(f"/api/v1/alarms/{alarmed['id']}/acknowledge", note="=1+1")
    text = site.http.get("/api/v1/alarms/export", params={"asset": asset}).content.decode("utf-8-sig")
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["id"], row["notes"], float(row["bias"])) == (str(alarmed["id"]), "'=1+1 (local user)", alarmed["bias"])


def test_the_new_normal_closes_the_alarm_and_learns_again(site, alarmed):
    assert site.post(f"/api/v1/alarms/{alarmed['id']}/new-normal", reason="new impeller")["state"] == "closed"
    assert site.get("/api/v1/watch", watch=alarmed["watch"])["state"] == "learning"


def test_shelving_and_service_silence_a_watch_until_they_are_lifted(site, asset, alarmed):
    watch = alarmed["watch"]

    def state():
        return site.get("/api/v1/watch", watch=watch)["state"]

    shelved = site.post("/api/v1/watches/shelve", watch=watch, reason="noisy", duration="8h")
    assert (state(), shelved in site.get("/api/v1/suppressions")) == ("shelved", True)
    site.post("/api/v1/watches/unshelve", watch=watch)
    assert site.http.post("/api/v1/watches/unshelve", json={"watch": watch}).status_code == 409
    assert site.post("/api/v1/assets/out-of-service", asset=asset, reason="overhaul")["until"] is None
    assert site.get("/api/v1/watches/counts", asset=asset)["out-of-service"] == 1
    site.post("/api/v1/assets/return-to-service", asset=asset)
    assert state() == "alarm"
    site.post("/api/v1/watches/priority", watch=watch, priority="high")
    assert site.get(f"/api/v1/alarms/{alarmed['id']}")["priority"] == "high"
    assert site.post("/api/v1/watches/switch", watch=watch, on=False)["state"] == "off"
    assert [one["name"] for one in site.get("/api/v1/watches", asset=asset, state="off")] == [watch]
