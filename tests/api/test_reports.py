"""Reports, "seen before" and a false alarm's offer, over HTTP."""

import numpy as np

from monitor.reports.style import POLICY
from tests.reports.reading import sections


def test_reports_come_as_downloads_that_may_load_nothing(site, asset, alarmed):
    for path, query, subject in (
        (f"incidents/{alarmed['incident']}", {}, "flow: "),
        ("assets", {"asset": asset}, "1 incident in this period"),
        ("handover", {}, "open now"),
    ):
        reply = site.http.get(f"/api/v1/{path}/report", params=query)
        assert reply.headers["content-type"] == "text/html; charset=utf-8"
        assert reply.headers["content-disposition"].startswith("attachment; filename=")
        assert reply.headers["content-security-policy"] == f"{POLICY}; frame-ancestors 'none'; sandbox"
        assert subject in sections(reply.text)["answer"]
        assert "CET" in reply.text
    backwards = {"asset": asset, "start": "2025-02-01", "end": "2025-01-01"}
    assert site.http.get("/api/v1/assets/report", params=backwards).status_code == 400
    assert site.http.get("/api/v1/incidents/999999/report").status_code == 404


def test_a_fault_is_seen_before_and_a_false_alarm_is_added_only_as_asked(site, asset):
    values, rows = np.random.default_rng(0).normal(size=2700), np.arange(2700)
    site.post_samples(f"{asset}/sluice", values + 2 * ((rows >= 1300) & ((rows - 1300) % 800 < 300)))
    real, false = (f"/api/v1/incidents/{one['id']}" for one in site.get("/api/v1/incidents", asset=asset))
    assert site.http.post(f"{false}/nominal-offer").status_code == 409
    first = site.post(f"{real}/verdict", verdict="real-fault", note="gate stuck")
    site.post(f"{false}/verdict", verdict="false-alarm")
    (seen,) = site.get(f"{false}/seen-before")
    assert (seen["incident"], seen["notes"][0]["note"], seen["likeness"]) == (first, "gate stuck", 1)

    offer = site.post(f"{false}/nominal-offer")
    assert (offer["advisable"], offer["replacing"]) == (False, {f"{asset}/sluice": 1})
    assert offer["real_faults"] == [
        {"incident": first["id"], "raised_before": first["raised_at"], "raised_after": None}
    ]
    for refused in ({}, {"despite_backtest": True, "replacing": {f"{asset}/sluice": 7}}):
        assert site.http.post(f"{false}/add-to-nominal", json=refused).status_code == 409
    assert site.post(f"{false}/add-to-nominal", despite_backtest=True, replacing=offer["replacing"]) == offer
    assert site.get(f"{false}/evidence")["actions"][-1]["action"] == "add to nominal data"
