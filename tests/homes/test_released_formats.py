import json
from dataclasses import replace

import pytest

from monitor.checks.shift.table import DETECTORS
from monitor.engine.engine import Engine
from monitor.engine.services.backup import restore
from monitor.store.schema import FORMAT_VERSION
from tests.engine.site import at, batch_of
from tests.homes.make import ALL_ROWS, FOLDER, PASSWORD, STORED_ROWS, WATCHES, contents, rows


@pytest.mark.parametrize("added_detector", [False, True])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_home_of_each_format_opens_whole_and_carries_on(version, added_detector, tmp_path, monkeypatch):
    if added_detector:
        monkeypatch.setitem(DETECTORS, "fourth", replace(DETECTORS["glr"], name="fourth"))
    restore(FOLDER / f"format-{version}.zip", tmp_path)
    with Engine(tmp_path, clock=lambda: at(ALL_ROWS)) as engine:
        assert contents(engine) == json.loads((FOLDER / f"format-{version}.json").read_text())
        assert engine.authenticator.sign_in("ann", PASSWORD, "127.0.0.1")
        active = [alarm for alarm in engine.alarm_history.alarms() if alarm.active]
        assert {alarm.watch for alarm in active} >= {"rig/flow", *WATCHES}

        receipt = engine.inflow.ingest(batch_of(rows(0, ALL_ROWS)), "test")
        assert (receipt.duplicates, receipt.rejected) == (4 * STORED_ROWS, ())
        # Only a watch that has kept its state can end the alarm that it had raised.
        ended = engine.alarm_history.find(alarm.id for alarm in active).values()
        assert all(at(600) <= alarm.cleared_us < at(ALL_ROWS) for alarm in ended)
