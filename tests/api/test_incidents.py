import csv
import io

import numpy as np
import pytest

from testbed.server import START_US


@pytest.fixture
def incident(site, asset, alarmed):
    """`alarmed`, and an alarm on a second channel of its asset that began 50 samples later."""
    site.post_samples(f"{asset}/heat", np.random.default_rng(5).normal(size=1700) + 5 * (np.arange(1700) >= 1550))
    (found,) = site.get("/api/v1/incidents", asset=asset)
    return found


def test_an_incident_goes_through_its_life_with_its_alarms(site, asset, incident):
    path = f"/api/v1/incidents/{incident['id']}"
    flow, heat = site.get("/api/v1/alarms", incident=incident["id"])
    assert incident["alarms"] == [flow["id"], heat["id"]]
    assert (incident["asset"], incident["state"], incident["cleared_at"]) == (asset, "unacknowledged", None)
    assert (incident["raised_at"], incident["changed_at"]) == (flow["raised_at"], flow["changed_at"])
    assert (incident["suspect"], incident["channels"]) == (flow["channel"], [flow["channel"], heat["channel"]])
    assert flow["finding"] in incident["finding"]
    assert not [name for name in incident if name.endswith(("_us", "_json"))]

    assert site.post(f"{path}/acknowledge", note="on my way")["state"] == "acknowledged"
    site.post(f"{path}/comment", note="valve found open")
    assert site.post(f"{path}/verdict", verdict="real-fault")["verdict"] == "real-fault"
    assert site.http.post(f"{path}/verdict", json={"verdict": "false-alarm"}).status_code == 409
    alarms = site.get("/api/v1/alarms", asset=asset)
    assert {(one["incident"], one["state"], one["verdict"]) for one in alarms} == {
        (incident["id"], "acknowledged", "real-fault")
    }
    for alarm in alarms:
        site.post_samples(alarm["channel"], np.random.default_rng(4).normal(size=300), START_US + 1700 * 10**6)
    assert site.get(path)["state"] == "closed"
    assert [one["note"] for one in site.get(f"{path}/evidence")["actions"]] == ["on my way", "valve found open", ""]
    text = site.http.get("/api/v1/alarms/export", params={"asset": asset}).content.decode("utf-8-sig")
    assert [row["incident"] for row in csv.DictReader(io.StringIO(text))] == [str(incident["id"])] * 2


def test_an_incident_is_shelved_filtered_and_counted(site, asset, incident):
    def count(**query):
        response = site.http.get("/api/v1/incidents", params={"asset": asset, "limit": 0, **query})
        assert response.json() == []
        return int(response.headers["biaswatch-total"])

    path = f"/api/v1/incidents/{incident['id']}"
    assert (count(state="unacknowledged", kind="bias", text="HEAT"), count(state="closed")) == (1, 0)
    shelf = site.post(f"{path}/shelve", reason="parts ordered", duration="8h")
    assert (site.get(f"{path}/evidence")["shelf"], count(suppressed=True)) == (shelf, 1)
    site.post(f"{path}/unshelve")
    assert count(suppressed=True) == 0
    assert site.http.post("/api/v1/incidents/acknowledge", json={"ids": [incident["id"], 10**30]}).status_code == 404
    assert site.http.get(f"/api/v1/incidents/{10**30}").status_code == 404
    assert 'biaswatch_incidents_open{state="unacknowledged"}' in site.http.get("/metrics").text
