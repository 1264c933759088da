from monitor.core.times import SECOND_US, iso
from testbed.pumps import pump
from testbed.server import START_US
from tests.engine.assets import rows_of, with_fault


def at(second):
    return iso(START_US + second * SECOND_US)


def test_an_asset_model_is_fitted_on_chosen_ranges_and_judges_what_is_stored_after_them(site, asset):
    rows = rows_of(with_fault(pump(900), "bearing", 750, None, 2), asset)
    site.post("/api/v1/samples", samples=[{"channel": n, "time": at(second), "value": v} for n, second, v in rows])
    assert site.get("/api/v1/assets/models", asset=asset)["learning"]

    fitted = site.post("/api/v1/assets/model", asset=asset, include=[{"end": at(599)}])
    assert (fitted["version"], fitted["active"], fitted["warnings"]) == (1, True, [])
    assert fitted["model"]["include"] == [{"start": at(0), "end": at(599)}]
    channels = {one["name"].removeprefix(asset): one for one in fitted["model"]["channels"]}
    assert (channels["/load"]["role"], bool(channels["/bearing"]["inputs"])) == ("driver", True)
    (incident,) = site.get("/api/v1/incidents", asset=asset)
    assert (incident["suspect"], incident["changed_at"]) == (f"{asset}/bearing", at(750))
    assert site.get("/api/v1/assets/model", asset=asset)["channels"] == fitted["model"]["channels"]

    watch = f"{asset}/bearing"
    assert site.get("/api/v1/model", watch=watch)["asset_version"] == 1
    tested = site.post("/api/v1/models/backtest", watch=watch, start=at(600), settings={"tolerance": 9})
    assert (len(tested["active"]["alarms"]), tested["candidate"]["alarms"]) == (1, [])

    refitted = site.post("/api/v1/assets/refit", asset=asset, include=[{"start": at(50), "end": at(700)}])
    assert [one["error"] for one in refitted] == [None] * 4
    listed = site.get("/api/v1/assets/models", asset=asset)
    assert (listed["active"], [one["version"] for one in listed["versions"]], listed["alone"]) == (2, [2, 1], [])
    assert [one["id"] for one in site.get("/api/v1/incidents", asset=asset)] == [incident["id"]]

    for fields, status in (
        ({"asset": asset, "replacing": 1}, 409),
        ({"asset": asset, "include": [{"end": at(9)}]}, 400),
        ({"asset": asset, "settings": {"method": "paper"}}, 400),
        ({"asset": f"{asset}?"}, 404),
    ):
        assert site.http.post("/api/v1/assets/model", json=fields).status_code == status
