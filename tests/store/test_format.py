import subprocess
import sys

import pandas as pd
import pytest

from monitor.core.errors import ConflictError, InputError
from monitor.store import database, series, sizes
from monitor.store.database import Store
from monitor.store.schema import FORMAT_VERSION, MIGRATIONS
from monitor.watch.selection import Span


def test_a_store_from_a_newer_release_is_refused_untouched(tmp_path):
    store = Store(path := tmp_path / "store.duckdb")
    with store.transaction() as db:
        assert db.value("FROM format") == FORMAT_VERSION
        db.run("UPDATE format SET version = version + 1")
    store.close()
    before = path.read_bytes()
    with pytest.raises(InputError, match="upgrade biaswatch"):
        Store(path)
    assert path.read_bytes() == before


def test_a_store_in_use_names_its_holder(tmp_path):
    script = "import sys, duckdb; held = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    path = tmp_path / "store.duckdb"
    with subprocess.Popen(
        [sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        with pytest.raises(ConflictError, match=f"process {holder.pid}"):
            Store(path)


def test_a_file_that_is_no_store_is_named(tmp_path):
    (path := tmp_path / "store.duckdb").write_text("not a database" * 999)
    with pytest.raises(InputError, match="cannot open"):
        Store(path)


def test_a_migration_is_all_or_nothing_and_follows_a_safety_copy(tmp_path, monkeypatch):
    Store(path := tmp_path / "store.duckdb").close()
    monkeypatch.setattr(database, "MIGRATIONS", (*MIGRATIONS, "DROP TABLE alarms; SELECT error('broken step')"))
    with pytest.raises(Exception, match="broken step"):
        Store(path)
    monkeypatch.setattr(database, "MIGRATIONS", (*MIGRATIONS, "ALTER TABLE alarms ADD colour TEXT"))
    store = Store(path)
    with store.transaction() as db:
        assert (db.value("FROM format"), db.value("SELECT count(colour) FROM alarms")) == (FORMAT_VERSION + 1, 0)
    store.close()
    monkeypatch.undo()
    Store(tmp_path / f"store.format-{FORMAT_VERSION}.duckdb").close()


def test_growth_is_the_slope_of_the_last_day(tmp_path):
    store = Store(tmp_path / "store.duckdb")
    with store.transaction() as db:
        for hour, size in [(0, 10**9), (48, 1000), (49, 2000), (50, 3000)]:
            sizes.record(db, hour * 3600 * 10**6, size)
            assert (sizes.growth_per_day(db) is None) == (hour < 49)
        assert sizes.growth_per_day(db) == pytest.approx(24_000)
    store.close()


def test_format_1_keeps_the_scores_of_every_tier_and_the_latest_that_can_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "MIGRATIONS", MIGRATIONS[:1])
    store = Store(path := tmp_path / "store.duckdb")
    tiers = {"new": "glr", "sorted": "change-time", "kept": "window", "coarse": "glr"}
    with store.transaction() as db:
        for time_us, (tier, detector) in enumerate(tiers.items()):
            db.run(f"INSERT INTO scores_{tier} VALUES (7, ?, ?, 1.5, 2.5, 3.5, 0.5, -9, 1)", detector, time_us)
        db.run("INSERT INTO latest_scores FROM scores WHERE time_us < 2")
        db.run("INSERT INTO watches (id, model) VALUES (7, 2)")
        db.run("INSERT INTO models (watch, version, detector) VALUES (7, 1, 'glr'), (7, 2, 'change-time')")
        before = db.frame("SELECT * EXCLUDE watch FROM scores ORDER BY time_us")
    store.close()
    monkeypatch.undo()
    store = Store(path)
    with store.transaction() as db:
        after = series.scores(db, 7, Span(start_us=0, end_us=9), 100, series.Detail("scores", None))
        pd.testing.assert_frame_equal(after, before)
        assert db.run("SELECT watch, time_us FROM latest_scores") == [(7, 1)]
    store.close()
