import pandas as pd
import pytest

from monitor.core.errors import InputError
from monitor.engine.actor import LOCAL_USER
from monitor.sources.files import FileOptions, read_file
from tests.engine.site import at, noise, span


def bring_in(site, values, nominal_rows=None):
    path = site.home / "history.csv"
    times = pd.date_range("2025-01-01", periods=len(values), freq="s", name="time")
    pd.DataFrame({"flow": values}, times)[::-1].to_csv(path)
    with read_file(path, FileOptions(timezone="UTC")) as reading:
        return site.engine.import_file(reading, LOCAL_USER, nominal_rows)


def test_a_short_file_says_so_and_can_be_imported_again_with_nominal_rows(site):
    values = noise(600, steps=[(500, None, 5)])
    first = bring_in(site, values)
    assert (first.stored, first.alarms) == (600, 0)
    assert "too short to finish learning" in first.notes[-1]
    second = bring_in(site, values, 300)
    assert (second.stored, second.duplicates, second.alarms) == (0, 600, 1)
    assert site.engine.models.version("flow", 1).selection.include == (span(0, 299),)
    assert (site.alarms()[0].changed_us, site.alarms()[0].notified) == (at(500), False)
    assert "already had a model" in bring_in(site, values, 200).notes[-1]


def test_more_nominal_rows_than_learning_takes_are_all_used(site):
    bring_in(site, noise(2500), 2000)
    assert len(site.engine.models.nominal("flow", 1)["flow"]) == 2000


@pytest.mark.parametrize(("rows", "message"), [(49, "at least 50"), (700, "has 600 rows")])
def test_impossible_nominal_rows_store_nothing(site, rows, message):
    with pytest.raises(InputError, match=message):
        bring_in(site, noise(600), rows)
    assert site.engine.fleet.channels() == []


def test_history_older_than_live_data_is_judged_before_the_import_answers(site):
    site.feed("flow", noise(1200, 1), first=50_000)
    report = bring_in(site, noise(900, steps=[(400, 600, 5)]))
    assert (report.stored, report.alarms, report.unjudged) == (900, 1, {})
    assert [(alarm.changed_us, alarm.notified) for alarm in site.alarms()] == [(at(400), False)]
