"""Samples that come in another unit than their channel's."""

import pandas as pd
import pytest

from monitor.core.errors import ConflictError
from monitor.engine.actor import LOCAL_USER
from monitor.sources.batch import BatchBuilder
from monitor.sources.files import FileOptions, read_file
from monitor.store import units
from tests.engine.site import at, noise, span


def send(site, *samples):
    """Each is a second, a value and a unit."""
    builder = BatchBuilder()
    for index, (second, value, unit) in enumerate(samples):
        builder.add(index, "p", at(second), float(value), unit=unit)
    return site.engine.inflow.ingest(builder.build(), "test")


def stored(site):
    return site.engine.charts.signal("p", span(0, 1e4), points=10**6)[0]["value"].dropna().tolist()


def import_kpa(site, values, unit="kPa", **options):
    times = pd.to_datetime([at(n) for n in range(len(values))], unit="us", utc=True)
    pd.DataFrame({"time": times, f"p [{unit}]": values}).to_csv(site.home / "p.csv", index=False)
    with read_file(site.home / "p.csv", FileOptions()) as reading:
        return site.engine.import_file(reading, LOCAL_USER, **options)


def test_a_sender_that_changes_to_kpa_raises_no_alarm(site):
    bar = 5.25 + 0.01 * noise(1400)
    send(site, *((n, bar[n], "bar") for n in range(1200)))
    assert send(site, *((n, 100 * bar[n], "kPa") for n in range(1200, 1400))).stored == 200
    assert (site.alarms(), site.engine.fleet.channel("p").unit) == ([], "bar")
    assert stored(site) == pytest.approx(bar)


def test_each_sample_of_a_batch_goes_by_its_own_unit(site):
    send(site, (0, 5, "bar"))
    receipt = send(site, (1, 20, "°C"), (2, 525, "kPa"), (3, 6, "BAR"), (0, 500, "kPa"), (4, 1e308, "MPa"))
    assert (stored(site), receipt.duplicates) == ([5, 5.25, 6], 1)
    assert [one.index for one in receipt.rejected] == [0, 4]
    assert "is in bar, and °C cannot be converted" in receipt.rejected[0].reason


def test_an_import_is_converted_also_where_it_replaces(site):
    send(site, (0, 5, "bar"), (1, 6, "bar"))
    report = import_kpa(site, [500, 650, 700], replace=True)
    assert (report.replaced, 'The values of "p" were converted from kPa to bar.' in report.notes) == (1, True)
    assert stored(site) == [5, 6.5, 7]
    with pytest.raises(ConflictError, match="kW cannot be converted"):
        import_kpa(site, [1, 2, 3, 4], "kW", replace=True)
    assert stored(site) == [5, 6.5, 7]


def test_a_label_that_a_person_sets_neither_converts_nor_rejects_what_the_sender_goes_on_sending(site):
    send(site, (0, 5, "bar"))
    for second, label in enumerate(["psi", "head"], 1):
        site.engine.fleet.set_unit("p", label, LOCAL_USER)
        site.crash()
        send(site, (second, 5, "bar"))
    send(site, (3, 500, "kPa"))
    assert stored(site) == [5] * 4


@pytest.mark.parametrize("label", ["mA", ""])
def test_setting_or_emptying_the_unit_lets_rejected_samples_in(site, label):
    send(site, (0, 5, ""))
    site.engine.fleet.set_unit("p", "bar", LOCAL_USER)
    assert send(site, (1, 500, "kPa"), (2, 12, "mA")).stored == 1
    site.engine.fleet.set_unit("p", label, LOCAL_USER)
    assert send(site, (2, 12, "mA")).stored == 1
    assert (stored(site), site.engine.fleet.channel("p").unit) == ([5, 5, 12], "mA")


def test_a_label_from_an_earlier_release_stands_for_the_next_unit_that_is_sent(site):
    send(site, (0, 5, "psi"))
    site.engine._context.write(lambda live, db, now_us: units.save_sent_unit(db, 0, units.UNKNOWN))
    assert (send(site, (1, 5, "bar")).stored, send(site, (2, 5, "V")).stored, stored(site)) == (1, 0, [5, 5])
