"""Feeding a site whole machines, and reading what it made of them."""

import numpy as np
import pandas as pd

from monitor.engine.actor import LOCAL_USER
from monitor.sources.files import FileOptions, read_file
from monitor.store.notices import NoticeFilter
from monitor.watch.selection import Selection
from tests.engine.site import START_US, span


def rows_of(frame, asset="pump"):
    """The index counts seconds. A NaN is no sample."""
    return [
        (f"{asset}/{name}", second, value)
        for second, values in zip(frame.index.tolist(), frame.to_numpy().tolist(), strict=True)
        for name, value in zip(frame.columns, values, strict=True)
        if not np.isnan(value)
    ]


def send(site, frame, asset="pump"):
    return site.send(rows_of(frame, asset))


def timed(frame):
    return frame.set_axis(pd.to_datetime(START_US + frame.index * 10**6, unit="us", utc=True).rename("time"))


def bring_in(site, table, nominal_rows=None):
    table.to_csv(path := site.home / "history.csv")
    with read_file(path, FileOptions(timezone="UTC", asset="pump")) as reading:
        return site.engine.import_file(reading, LOCAL_USER, nominal_rows)


def with_fault(frame, channel, first, end, size):
    frame = frame.copy()
    frame.loc[first : (end or len(frame)) - 1, channel] += size
    return frame


def healthy(first, last):
    return Selection(include=(span(first, last),))


def second_of(time_us):
    return None if time_us is None else (time_us - START_US) / 10**6


def incidents(site):
    """Each one's suspect, and the seconds at which it began, was raised and ended."""
    return [
        (one.suspect, *map(second_of, (one.changed_us, one.raised_us, one.cleared_us)))
        for one in site.engine.alarm_history.incidents()
    ]


def suspects(site):
    return [suspect for suspect, *_ in incidents(site)]


def notices(site, *kinds):
    return site.engine.asset_models.notices(NoticeFilter(kinds=kinds))[::-1]


def scored(site, watch):
    """The seconds at which an asset model judged the watch. None may have been scored twice."""
    charts, whole = site.engine.charts, span(0, 1e5)
    assert all(frame["time_us"].is_unique for frame in charts.scores(watch, whole, points=10**6).values())
    seen = charts.expectations(watch, whole, points=10**6)[watch]
    return [second_of(time_us) for time_us in seen.dropna()["time_us"]]


def scored_alone(site, watch):
    """The same for a watch that has, or has had, a model of its own on white noise."""
    scores = site.engine.charts.scores(watch, span(0, 1e5), points=10**6)["change-time"]
    return [second_of(time_us) for time_us in scores.dropna()["time_us"]]


def everything(site):
    """All that a site has found, in a form that can be compared."""
    engine, whole = site.engine, span(0, 1e5)
    watches = sorted(engine.fleet.states())
    series = [
        (watch, name, frame.fillna(0).to_numpy().tolist())
        for watch in watches
        for chart in (engine.charts.scores, engine.charts.expectations)
        for name, frame in chart(watch, whole, points=10**6).items()
    ]
    alarms = sorted((a.watch, a.kind, a.raised_us, a.changed_us, a.cleared_us, a.bias) for a in site.alarms())
    versions = [(one.version, one.selection) for one in engine.asset_models.versions("pump")]
    return {
        "versions": versions,
        "incidents": incidents(site),
        "alarms": alarms,
        "notices": notices(site),
        "states": engine.fleet.states(),
        "series": series,
    }
