import os

import numpy as np
import pytest

from monitor.core.errors import ConflictError, NotFoundError
from monitor.engine.actor import LOCAL_USER as USER
from monitor.engine.services import importing
from monitor.watch.config import WatchConfig
from testbed.pumps import duty, pump
from tests.engine.assets import healthy, send, with_fault
from tests.engine.corrections import assert_same, column, import_frame, mentions, reading, settle, sql
from tests.engine.site import at, noise

SEEDS = int(os.environ.get("UNDO_SEEDS", "1"))  # all but the first try every kind of file
FIRST = 1100
# Up to which row each holds samples, and the kinds of file for it.
HOMES = {
    "empty": (FIRST, ["later", "earlier"]),
    "learning": (1500, ["replacing", "overlapping", "earlier", "later"]),
    "watching": (2250, ["later", "earlier", "overlapping", "replacing"]),
    "in alarm": (2400, ["replacing", "later", "earlier", "overlapping"]),
}


def machine(rng, asset_models):
    """3,400 rows with three faults. The second is active at row 2,400."""
    seed = int(rng.integers(1000))
    frame = pump(3400, seed) if asset_models else column(noise(3400, seed)).assign(level=noise(3400, seed + 1))
    for first in (300, 2300, 2900):
        first += int(rng.integers(50))
        frame = with_fault(frame, frame.columns[-1], first, first + 150, rng.choice([-5, 5]))
    return frame


def file_of(rng, kind, frame, first, end):
    """For a home that holds the rows from `first` to `end`."""
    rows = {"later": frame[end:], "earlier": frame[:first]}.get(
        kind, frame[max(end - int(rng.integers(200, 900)), first) :]
    )
    if kind in ("overlapping", "replacing"):
        rows = with_fault(rows, frame.columns[-1], rows.index[20], rows.index[150], 6)
    return rows.assign(extra=noise(len(rows))) if rng.random() < 0.3 else rows


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("asset_models", [False, True])
@pytest.mark.parametrize("home", HOMES)
def test_any_import_and_its_undo_leave_all_as_it_was(make_site, home, asset_models, seed):
    rng = np.random.default_rng([list(HOMES).index(home), asset_models, seed])
    frame, (end, kinds) = machine(rng, asset_models), HOMES[home]

    def used_home():
        site = make_site(assets={"learn": asset_models})
        if end > FIRST:
            send(site, frame[FIRST:end])
            site.engine.limits.set(f"pump/{frame.columns[-1]}", high=frame.iloc[:, -1].quantile(0.9), by=USER)
        for alarm in site.alarms():
            site.engine.alarm_actions.acknowledge([alarm.id], USER)
        return site

    site = used_home()
    before = reading(site)
    assert any(alarm.active for alarm in site.alarms("bias")) == (home == "in alarm")
    for kind in rng.permutation(kinds) if seed else kinds[asset_models::2]:
        rows, replacing = file_of(rng, kind, frame, FIRST, end), kind == "replacing"
        report = import_frame(site, rows, nominal_rows=rng.choice([None, 280]), replace=replacing)
        assert report.stored
        assert bool(report.replaced) == replacing
        change = site.engine.imports.undo(report.id, USER)
        assert (change.samples, change.restored) == (report.stored, report.replaced)
        assert_same(reading(site), before)
    if seed or home == "in alarm":  # and it goes on as a home that never had the import
        site.crash()
        for one in (site, twin := used_home()):
            send(one, frame[end:])
            settle(one)
        assert_same(reading(site, ids=False), reading(twin, ids=False))


@pytest.mark.parametrize("asset_models", [False, True])
def test_what_came_after_an_import_stays_and_is_judged_as_if_that_had_never_been(make_site, asset_models):
    site, twin = (make_site(assets={"learn": asset_models}) for _ in range(2))
    frame = machine(np.random.default_rng(7), asset_models)
    wrong = import_frame(site, frame[:1100] + 100)
    for one in (site, twin):
        import_frame(one, frame[1100:2600])
        send(one, frame[2600:])
        settle(one)
    site.engine.imports.undo(wrong.id, USER)
    found, expected = (reading(one, ids=False) for one in (site, twin))
    for own in (*found["alarms"], *expected["alarms"]):
        del own["recorded_us"], own["notified"]
    assert_same(found, expected)
    assert len(found["alarms"]) >= 2
    site.engine.imports.undo(wrong.id + 1, USER)
    assert (site.alarms(), set(site.engine.fleet.states().values())) == ([], {"learning"})


def test_the_model_that_was_active_before_is_active_again(site):
    site.feed("pump/flow", noise(1200))
    before = reading(site)
    report = import_frame(site, column(noise(1200, 1) + 10, 1200))
    site.engine.models.save(site.engine.models.fit("pump/flow", selection=healthy(1200, 2399), by=USER), USER)
    change = site.engine.imports.undo(report.id, USER, dry_run=True)
    assert site.engine.imports.undo(report.id, USER) == change
    assert (change.models, change.alarms, change.incidents) == (1, 1, 1)
    assert 'Puts the earlier model of "pump/flow" back to work.' in change.effects
    assert_same(reading(site), before)
    site.feed("pump/flow", noise(100, 2) + 10, 1200)
    assert site.state("pump/flow") == "alarm"


@pytest.mark.parametrize("order", [(0, 2, 1), (1, 2, 0)])
def test_imports_that_replace_one_another_can_be_undone_in_any_order(site, order):
    ids = [import_frame(site, column([value] * 3, n), replace=True).id for n, value in enumerate((1.0, 2.0, 3.0))]
    standing = {0, 1, 2}
    for undone in order:
        site.engine.imports.undo(ids[undone], USER)
        standing.remove(undone)
        expected = {at(n + row): n + 1.0 for n in sorted(standing) for row in range(3)}
        assert dict(sql(site, "SELECT time_us, value FROM samples")) == expected
    assert mentions(site, "pump") == set()


def test_corrected_values_are_refused_unless_they_are_to_replace_and_are_then_judged(site):
    values = noise(1800)
    first = import_frame(site, column(noise(1800, steps=[(1500, None, 5)])))
    with pytest.raises(ConflictError, match=r"300 samples rejected.*already has the value.*replace.*undo"):
        import_frame(site, column(values))
    assert [one.id for one in site.engine.imports.newest()] == [first.id]
    report = import_frame(site, column(values), replace=True)
    assert (report.stored, report.replaced, report.duplicates, report.rejected) == (0, 300, 1500, 0)
    assert (site.alarms(), site.engine.fleet.channel("pump/flow").last_value) == ([], pytest.approx(values[-1]))
    site.engine.imports.undo(report.id, USER)
    assert [(alarm.id, alarm.changed_us, alarm.active) for alarm in site.alarms()] == [(1, at(1500), True)]


def test_a_model_that_an_import_of_repeats_asked_for_goes_with_it(site):
    frame = column(noise(600, steps=[(500, None, 5)]))
    assert import_frame(site, frame).unjudged == {"learning": 600}
    before = reading(site)
    second = import_frame(site, frame, nominal_rows=300)
    assert (second.alarms, second.unjudged) == (1, {})
    site.engine.imports.undo(second.id, USER)
    assert_same(reading(site), before)


@pytest.mark.parametrize("crashes", [False, True])
def test_an_import_that_broke_off_is_listed_and_can_be_undone(site, monkeypatch, crashes):
    if crashes:
        monkeypatch.setattr(importing, "mark_broken_off", lambda *_: None)
    with pytest.raises(ZeroDivisionError):
        import_frame(site, column(noise(600)), nominal_rows=300, progress=lambda share: 1 / 0)
    if crashes:
        site.crash()
    (listed,) = site.engine.imports.newest()
    assert (listed.state, listed.stored, listed.name) == ("broken-off", 600, "history.csv")
    site.engine.imports.undo(listed.id, USER)
    assert mentions(site, "pump") == set()
    assert [one.state for one in site.engine.imports.newest(everything=True)] == ["undone"]
    with pytest.raises(ConflictError, match="undone already"):
        site.engine.imports.undo(listed.id, USER)
    with pytest.raises(NotFoundError, match="no import 99"):
        site.engine.imports.undo(99, USER)


def test_an_import_can_be_undone_after_its_channels_were_renamed_merged_or_deleted(site):
    site.feed("pump/kept", noise(50), 5000)
    report = import_frame(site, column(noise(1200)).assign(a=noise(1200, 1), b=noise(1200, 2)))
    site.engine.channel_changes.rename("pump/flow", "pump/feed", USER)
    site.engine.channel_changes.merge("pump/a", "pump/kept", USER)
    site.engine.channel_changes.delete("pump/b", USER)
    site.engine.imports.undo(report.id, USER)
    assert [(one.name, one.samples) for one in site.engine.fleet.channels()] == [("pump/kept", 50)]
    assert site.engine.fleet.states() == {"pump/kept": "learning"}


def test_samples_dated_ahead_are_reported_and_go_with_the_undo(site):
    site.feed("pump/flow", noise(1200))
    before = reading(site)
    report = import_frame(site, column(noise(10), int(site.now_s) + 9 * 3600))
    assert report.unjudged == {"ahead": 10}
    assert "Not judged: 10 samples dated ahead of the clock, until their time comes." in report.notes
    site.engine.imports.undo(report.id, USER)
    assert_same(reading(site), before)


def test_an_asset_model_that_grew_by_an_import_is_as_it_was_after_the_undo(site):
    frame = pump(3400, 3, load=np.r_[duty(1000, 3, 40, 70), duty(2400, 103)])
    send(site, frame[:1200])
    before = reading(site)
    report = import_frame(site, frame[1200:])
    assert site.engine.asset_models.status("pump").model > 1
    assert 'Puts the earlier model of "pump" back to work.' in site.engine.imports.undo(report.id, USER).effects
    assert_same(reading(site), before)
    send(site, frame[1200:])
    settle(site)
    assert site.engine.asset_models.status("pump").model > 1


def test_watches_that_have_lost_a_channel_or_their_asset_since_an_import_learn_on_after_its_undo(site):
    frame = column(noise(1500)).assign(a=noise(1500, 1), b=noise(1500, 2))
    send(site, frame[:100])
    site.engine.fleet.create("pair", WatchConfig(channels=("pump/a", "pump/flow")), USER)
    report = import_frame(site, frame[100:200])
    site.engine.channel_changes.delete("pump/a", USER)
    site.engine.channel_changes.move("pump/b", "", USER)
    site.engine.imports.undo(report.id, USER)
    send(site, frame[["flow"]][100:])
    site.feed("b", frame["b"][100:], 100)
    settle(site)
    assert site.engine.fleet.states() == dict.fromkeys(["pair", "pump/flow", "b"], "normal")
