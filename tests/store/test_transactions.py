from contextlib import closing
from types import SimpleNamespace

import duckdb
import numpy as np
import pytest

from monitor.store import database
from monitor.store.database import Store

MANY = {"time_us": np.arange(300_000)}


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "store.duckdb")) as opened:
        yield opened


def stored(store):
    with store.transaction() as db:
        return db.value("SELECT count(*) FROM sizes")


def test_rows_appended_meanwhile_are_seen_by_the_next_statement_and_committed(store):
    with store.transaction() as db:
        db.append_meanwhile("sizes", MANY)
        assert db.value("SELECT count(*) FROM sizes") == 300_000
        db.append_meanwhile("sizes", MANY)
    assert stored(store) == 600_000


def test_work_meanwhile_is_done_in_order(store):
    with store.transaction() as db:
        db.append_meanwhile("sizes", MANY)
        db.upsert_meanwhile("sizes", "time_us", {"time_us": [7, -1], "bytes": [1, 2]})
        db.upsert_meanwhile("sizes", "time_us", {"time_us": [-1], "bytes": [3]})
        assert db.run("FROM sizes WHERE bytes IS NOT NULL ORDER BY time_us") == [(-1, 3), (7, 1)]
    assert stored(store) == 300_001


def test_small_row_groups_are_not_merged_for_a_while_after_a_slow_commit(store, monkeypatch):
    def row_groups_at(now_s, commit_s):
        monkeypatch.setattr(database, "time", SimpleNamespace(monotonic=lambda: now_s))
        store.pace_merges(commit_s)
        with store.transaction() as db:
            db.append("sizes", {"time_us": [now_s]})
        with store.transaction() as db:
            db.run("CHECKPOINT")
            return db.value("SELECT count(DISTINCT row_group_id) FROM pragma_storage_info('sizes')")

    turns = [(0, 0.01), (1, 0.01), (2, 1.0), (400, 0.01), (600, 0.01)]
    assert [row_groups_at(*turn) for turn in turns] == [1, 1, 2, 3, 1]


@pytest.mark.parametrize("more", [0, 2])
def test_an_append_that_fails_takes_its_transaction_along(store, more):
    def append_twice():
        with store.transaction() as db:
            db.append_meanwhile("sizes", MANY)
            db.append_meanwhile("sizes", {"time_us": ["no number"]})
            for _ in range(more):
                db.append_meanwhile("sizes", MANY)

    with pytest.raises(duckdb.ConversionException):
        append_twice()
    assert stored(store) == 0
