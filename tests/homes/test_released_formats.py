import json
from dataclasses import replace
from zipfile import ZipFile

import duckdb
import pytest

from monitor.checks.shift.table import DETECTORS
from monitor.core.home import DATABASE_FILE
from monitor.engine.engine import Engine
from monitor.engine.services.backup import restore
from monitor.engine.settings import Settings
from monitor.store.alarms import AlarmFilter
from monitor.store.schema import FORMAT_VERSION
from tests.engine.site import at, batch_of
from tests.homes.make import ALL_ROWS, FOLDER, PASSWORD, STORED_ROWS, WATCHES, all_contents, pump_rows, rows


@pytest.mark.parametrize("added_detector", [False, True])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_home_of_each_format_opens_whole_and_carries_on(version, added_detector, tmp_path, monkeypatch):
    if added_detector:
        monkeypatch.setitem(DETECTORS, "fourth", replace(DETECTORS["glr"], name="fourth"))
    restore(FOLDER / f"format-{version}.zip", tmp_path)
    with Engine(tmp_path, clock=lambda: at(ALL_ROWS)) as engine:
        assert all_contents(engine, version) == json.loads((FOLDER / f"format-{version}.json").read_text())
        assert engine.authenticator.sign_in("ann", PASSWORD, "127.0.0.1")
        active = [alarm for alarm in engine.alarm_history.alarms() if alarm.active]
        assert {alarm.watch for alarm in active} >= {"rig/flow", *WATCHES}

        receipt = engine.inflow.ingest(batch_of(rows(0, ALL_ROWS)), "test")
        assert (receipt.duplicates, receipt.rejected) == (4 * STORED_ROWS, ())
        if version >= 3:
            engine.inflow.ingest(batch_of(pump_rows(STORED_ROWS, ALL_ROWS)), "test")
        assert engine.asset_models.status("rig").model is None
        # Only a watch that has kept its state can end the alarm that it had raised.
        ended = engine.alarm_history.find(alarm.id for alarm in active).values()
        assert all(at(600) <= alarm.cleared_us < at(ALL_ROWS) for alarm in ended)
        engine.replays.finish()
        assert not any(incident.active for incident in engine.alarm_history.incidents())
        assert engine.fleet.unjudged().waiting == 0


def test_the_late_samples_of_an_earlier_home_are_judged_and_its_withdrawn_alarms_listed(tmp_path):
    ZipFile(FOLDER / "format-3.zip").extractall(tmp_path)  # restoring would upgrade it
    with duckdb.connect(tmp_path / DATABASE_FILE) as db:
        flow = "channel = (SELECT id FROM channels WHERE name = 'rig/flow') AND time_us BETWEEN ? AND ?"
        db.execute(f"UPDATE samples_new SET late = true, value = value + 9 WHERE {flow}", [at(455), at(470)])
        db.execute("INSERT INTO withdrawn_alarms SELECT 7, watch, to_json(a) FROM alarms a WHERE id = 1")
    with Engine(tmp_path, clock=lambda: at(ALL_ROWS)) as engine:
        engine.replays.finish()
        alarms = engine.alarm_history.alarms()
        assert "rig/flow" in [one.watch for one in alarms if at(455) <= one.raised_us < at(470) and one.found_late]
        gone = engine.alarm_history.alarms(AlarmFilter(withdrawn=True))[0]
        assert (gone.withdrawn_us, gone.verdict, gone.id in {one.id for one in alarms}) == (7, "real-fault", False)


@pytest.mark.parametrize("version", [1, 2])
def test_the_alarms_of_a_home_without_incidents_get_theirs_and_its_routes_keep_their_messages(version, tmp_path):
    def opened(*routes):
        notify = [{"url": "json://127.0.0.1:9", **route} for route in routes]
        return Engine(tmp_path, Settings(learn_samples=400, notify=notify), clock=lambda: at(ALL_ROWS))

    def modes(engine):
        return {status.route: status.per for status in engine.notifier.statuses()}

    restore(FOLDER / f"format-{version}.zip", tmp_path)
    with opened({"name": "old"}) as engine:
        alarms, (incident,) = engine.alarm_history.alarms(), engine.alarm_history.incidents()
        assert {alarm.incident for alarm in alarms} == {incident.id}
        assert sorted(incident.alarms) == [alarm.id for alarm in alarms]
        assert (incident.asset, incident.active, incident.state) == ("rig", True, "unacknowledged")
        assert (incident.raised_us, incident.verdict) == (min(alarm.raised_us for alarm in alarms), "real-fault")
        assert [status.waiting for status in engine.notifier.statuses()] == [0]
    with opened({"name": "old"}, {"name": "new"}) as engine:
        assert engine.alarm_history.incidents() == [incident]
        assert modes(engine) == {"old": "alarm", "new": "incident"}
    with opened({"name": "old", "per": "incident"}) as engine:
        assert modes(engine) == {"old": "incident"}
    with opened({"name": "old"}) as engine:
        assert modes(engine) == {"old": "incident"}
