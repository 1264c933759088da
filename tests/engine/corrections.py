"""Importing files, and reading all that a home holds."""

import pandas as pd

from monitor.engine.actor import LOCAL_USER
from monitor.engine.services.importing import finish_judging
from monitor.sources.files import FileOptions, read_file
from monitor.store.notices import NoticeFilter
from tests.engine.assets import timed
from tests.engine.site import span

WHOLE = span(-1e5, 2e5)


def import_frame(site, frame, asset="pump", nominal_rows=None, **more):
    """The index counts seconds."""
    timed(frame).to_csv(path := site.home / "history.csv")
    with read_file(path, FileOptions(timezone="UTC", asset=asset)) as reading:
        return site.engine.import_file(reading, LOCAL_USER, nominal_rows, path.name, **more)


def column(values, first=0, name="flow"):
    return pd.DataFrame({name: values}, range(first, first + len(values)))


def settle(site):
    finish_judging(site.engine._context, [one.name for one in site.engine.fleet.channels()])


def sql(site, query, *params):
    with site.engine._context.read() as db:
        return db.run(query, *params)


def mentions(site, name):
    """The columns that have the name. The record of actions, and why a model was fitted, may."""
    columns = """SELECT table_name, column_name FROM duckdb_columns() SEMI JOIN duckdb_tables() USING (table_oid)
        WHERE data_type IN ('VARCHAR', 'BLOB') AND table_name != 'actions'"""
    found = (
        f"SELECT '{table}.{own}' FROM {table} t WHERE contains(replace(t.{own}::TEXT, $1 || ' has left', ''), $1)"
        for table, own in sql(site, columns)
    )
    return {place for (place,) in sql(site, " UNION ALL ".join(found), name)}


def _rounded(record):
    return {name: float(f"{own:.5g}") if isinstance(own, float) else own for name, own in vars(record).items()}


def reading(site, ids=True):
    """Channels, samples, watches, models, scores, notices, alarms and incidents, as a user can read them."""
    engine = site.engine
    watches, history = engine.fleet.watches(), engine.alarm_history
    hidden = dict.fromkeys(() if ids else ("id", "incident", "model_incident", "alarm", "alarms", "lead"))
    assets = engine.fleet.assets()
    return {
        "channels": engine.fleet.channels(),
        "samples": b"".join(engine.exports.samples(WHOLE, (), None, "csv")) if watches else b"",
        "watches": sorted((_rounded(one) | hidden for one in watches), key=lambda one: one["name"]),
        "models": {one.name: engine.models.versions(one.name) for one in watches},
        "assets": [(engine.asset_models.status(one), engine.asset_models.versions(one)) for one in assets],
        "scores": {
            (one.name, detector): frame.fillna(0).round(2).to_numpy().tolist()
            for one in watches
            for detector, frame in engine.charts.scores(one.name, WHOLE, points=10**6).items()
        },
        "notices": engine.asset_models.notices(NoticeFilter()),
        "alarms": sorted((_rounded(one) | hidden for one in history.alarms()), key=_identity),
        "incidents": sorted((vars(one) | hidden | _told(one) for one in history.incidents()), key=_identity),
    }


def _identity(fields):
    return fields["raised_us"], fields.get("channel"), fields.get("kind"), fields.get("alarmed")


def _told(incident):
    return {"lead": incident.lead.channel, "view": incident.view and _rounded(incident.view).__repr__()}


def assert_same(found, expected):
    for part in expected:
        assert found[part] == expected[part], (part, _differences(found[part], expected[part])[:5])


def _differences(found, expected, place=()):
    """Pytest would take minutes to show them."""
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        found, expected = dict(enumerate(found)), dict(enumerate(expected))
    if not (isinstance(found, dict) and isinstance(expected, dict)):
        return [] if found == expected else [(place, len(str(found)), str(found)[-300:], str(expected)[-300:])]
    return [one for key in found | expected for one in _differences(found.get(key), expected.get(key), (*place, key))]
