import re

import numpy as np
import pytest

from monitor.core.errors import ConflictError, InputError, NotFoundError, UnavailableError
from monitor.core.times import SECOND_US
from monitor.engine.actor import LOCAL_USER as USER
from monitor.store import references, renaming
from monitor.watch.config import WatchConfig
from testbed.pumps import pump
from tests.engine.assets import incidents, send, with_fault
from tests.engine.corrections import assert_same, column, import_frame, mentions, reading, settle, sql
from tests.engine.site import at, noise, span
from tests.golden import cases

FRAME = pump(1900, 1)
SPEED, FLOW, _, HOT = (f"pump/{name}" for name in FRAME.columns)
FAULTY = with_fault(FRAME, FRAME.columns[3], 1300, 1600, 4)


@pytest.fixture
def pump_site(site):
    """An asset model, and an acknowledged alarm that is active until about second 1,600."""
    send(site, FAULTY[:1450])
    settle(site)
    (alarm,) = site.alarms()
    site.engine.alarm_actions.acknowledge([alarm.id], USER, "seen")
    return site


def test_every_column_that_can_hold_a_name_or_an_id_is_dealt_with(site):
    """A new one fails this. Name it as store/references.py says, or deal with it in renaming.py and removal.py."""
    by_hand = {"channels.name", "watches.name", "watches.lead", "assets.name", "suppressions.name", "actions.subject"}
    by_hand |= {"watch_states.state", "checkpoints.state"}
    left_alone = {"watch_states.open_stretches"}  # only numbers, and it goes with its state
    left_alone |= {"detectors.name", "imports.name", "troubles.subject"}  # troubles are looked for anew at each tick
    found = sql(
        site,
        "FROM duckdb_columns() SEMI JOIN duckdb_tables() USING (table_oid) SELECT table_name, column_name, data_type",
    )
    suspects = {
        f"{table}.{own}"
        for table, own, kind in found
        if table not in references.LOGS and kind != "BOOLEAN"
        if kind == "BLOB" or re.search("channel|watch(?!ed)|asset|^lead$|name|subject|key|owner|json", own)
    }
    with site.engine._context.read() as db:
        known = {f"{table}.{own}" for table, own in references.documents(db)} | {
            f"{table}.{own}"
            for own in ("channel", "watch", "asset")
            for holding in ("id", "name")
            for table in references.tables_with(db, own, holding)
        }
    assert suspects - known == by_hand | left_alone


@pytest.mark.parametrize("whole", [False, True])
def test_a_renamed_channel_or_asset_goes_on_as_if_it_had_always_had_the_name(make_site, whole):
    sites = renamed, twin = make_site(), make_site()
    asset, frame = ("line/mill", FAULTY) if whole else ("pump", FAULTY.rename(columns={FRAME.columns[3]: 'a "b" ü'}))
    send(renamed, FAULTY[:1450])
    send(twin, frame[:1450], asset)
    for site, own in zip(sites, ("pump", asset), strict=True):
        settle(site)
        (alarm,) = site.alarms()
        site.engine.alarm_actions.acknowledge([alarm.id], USER, "seen")
        site.engine.alarm_actions.shelve(alarm.watch, USER, "known", "1d")
        site.engine.alarm_actions.take_out_of_service(own, USER, "repair", None)
        site.engine.limits.set(alarm.watch, high=1e6, by=USER)
    changes = renamed.engine.channel_changes
    changes.rename_asset("pump", asset, USER) if whole else changes.rename(HOT, 'pump/a "b" ü', USER)
    assert mentions(renamed, "pump" if whole else HOT) == set()
    assert_same(reading(renamed), reading(twin))
    renamed.crash()
    for site in sites:
        send(site, frame[1450:], asset)
    assert_same(reading(renamed), reading(twin))
    assert [alarm.state for alarm in renamed.alarms()] == ["closed"]


def test_watches_whose_state_holds_names_carry_their_alarms_through_a_rename(make_site):
    kinds = ("group, all options", "state space, fault model", "rate of an angle")
    sites = renamed, twin = [make_site(learn_samples=10**5, assets={"learn": False}) for _ in range(2)]

    def feed(site, asset, first_s, end_s):
        for name, own in cases._channels().items():
            part = own[(own.time_us >= first_s * SECOND_US) & (own.time_us < end_s * SECOND_US)]
            rows = zip(part.time_us / 1e6, part.value, part.good.tolist(), strict=True)
            yield from ((f"{asset}/{name}", *row) for row in rows)

    for site, asset in zip(sites, ("old", "new"), strict=True):
        site.send(feed(site, asset, -1, cases.NOMINAL_S))
        for kind in kinds:
            text = WatchConfig.parse(cases.CONFIGS[kind]).model_dump_json()
            config = WatchConfig.model_validate_json(
                re.sub(f'"({"|".join(cases._channels())})"', rf'"{asset}/\1"', text)
            )
            site.engine.fleet.create(kind, config, USER, span(0, cases.NOMINAL_S - 1))
        site.send(feed(site, asset, cases.NOMINAL_S, 1480))
        settle(site)
    assert len({alarm.watch for alarm in renamed.alarms() if alarm.active}) == len(kinds)
    renamed.engine.channel_changes.rename_asset("old", "new", USER)
    assert mentions(renamed, "old/") == set()
    for site in sites:
        site.send(feed(site, "new", 1480, 1600))
    assert_same(reading(renamed), reading(twin))


def test_a_name_that_is_also_a_setting_or_part_of_another_name_changes_alone(site):
    for name in ("gmm", "a/flow", "a/flow rate"):
        site.feed(name, noise(1200))
    site.engine.channel_changes.rename("gmm", "level", USER)
    site.engine.channel_changes.rename("a/flow", "a/feed", USER)
    assert site.engine.fleet.watch("level").config.density == "gmm"
    assert site.engine.fleet.states() == dict.fromkeys(["level", "a/feed", "a/flow rate"], "normal")


def test_a_moved_channel_keeps_its_alarm_and_the_rest_of_its_asset_is_still_judged(pump_site):
    site, (before,) = pump_site, pump_site.alarms()
    moved = FLOW.replace("pump", "pipe")
    site.engine.channel_changes.move(FLOW, "pipe", USER)
    assert mentions(site, FLOW) == set()
    assert site.engine.asset_models.status("pump").judged == [
        one for one in map("pump/{}".format, FAULTY) if one != FLOW
    ]
    assert site.engine.fleet.channel(moved).samples == 1450
    assert [(a.id, a.state) for a in site.alarms()] == [(before.id, "acknowledged")]
    site.crash()
    send(site, FAULTY[1450:].drop(columns=FAULTY.columns[1]))
    site.feed(moved, FAULTY.iloc[1450:, 1] + 1000, 1450)
    assert {(a.asset, a.channel, a.active) for a in site.alarms()} == {
        ("pump", HOT, False),
        ("pipe", moved, True),
    }


def test_an_alarm_moves_with_its_channel_into_an_incident_of_the_new_asset(make_site):
    site = make_site(assets={"learn": False})
    for seed, name in enumerate(("a/x", "a/y", "b/z")):
        site.feed(name, noise(1700, seed, [(1500, None, 4)]))
    site.engine.channel_changes.rename("a/x", "b/x", USER)
    found = site.engine.alarm_history.incidents()
    assert sorted((one.asset, sorted(one.alarmed)) for one in found) == [("a", ["a/y"]), ("b", ["b/x", "b/z"])]
    assert site.engine.fleet.watch("b/x").model == 1


def test_a_deleted_channel_leaves_no_trace_and_its_readers_go_on_without_it(pump_site):
    site, (before,) = pump_site, pump_site.alarms()
    site.engine.fleet.create("pair", WatchConfig(channels=(FLOW, SPEED, HOT)), USER, span(0, 999))
    site.engine.limits.set(FLOW, high=1e6, by=USER)
    settle(site)
    channel, key = site.engine.fleet.channel(FLOW).id, site.engine.fleet.watch(FLOW).id
    told = site.engine.channel_changes.delete(FLOW, USER, dry_run=True)
    assert (told.samples, told.channels, told.watches) == (1450, [FLOW], [FLOW])
    assert 'Fits "pair" again without it, on the same nominal data.' in told.effects
    assert site.engine.channel_changes.delete(FLOW, USER) == told
    assert mentions(site, FLOW) == set()
    columns = "FROM duckdb_columns() SELECT table_name, column_name WHERE data_type = 'INTEGER' AND column_name IN ?"
    for table, own in sql(site, columns, ["channel", "watch", "lead"]):
        assert not sql(site, f"FROM {table} WHERE {own} = ?", key if own == "watch" else channel), table
    assert site.engine.fleet.watch("pair").config.channels == (SPEED, HOT)
    site.crash()
    send(site, FAULTY[1450:].drop(columns=FAULTY.columns[1]))
    assert [(a.id, a.state) for a in site.alarms() if a.watch == HOT] == [(before.id, "closed")]
    assert set(site.engine.fleet.states().values()) <= {"normal", "returned", "untrusted"}
    site.feed(FLOW, [1.0, 2.0], 1900)
    assert (site.engine.fleet.channel(FLOW).samples, site.state(FLOW)) == (2, "learning")


def test_deleting_channel_after_channel_leaves_an_empty_home_that_works(pump_site):
    site, (before,) = pump_site, pump_site.alarms()
    for channel in site.engine.fleet.channels():
        site.engine.channel_changes.delete(channel.name, USER)
        assert "failed" not in site.engine.fleet.states().values()
    assert mentions(site, "pump") == set()
    send(site, FAULTY)
    settle(site)
    assert [alarm.id > before.id for alarm in site.alarms()] == [True]


def test_a_deleted_channel_makes_room_for_another(make_site):
    site = make_site(most_channels=2)
    site.send([("a", 0, 1), ("b", 0, 1)])
    site.engine.channel_changes.delete("a", USER)
    assert site.send([("c", 0, 1), ("b", 1, 2)]).stored == 2
    assert [(one.name, one.samples) for one in site.engine.fleet.channels()] == [("b", 2), ("c", 1)]


def test_merged_samples_are_judged_in_their_new_channel(site):
    values = noise(2600, steps=[(1500, 1600, 5)])
    site.feed("flow", values[:1400])
    site.feed("flow", values[1800:], 1800)
    site.feed("Flow", np.r_[values[1390:1400] + 1, values[1400:1800]], 1390)
    change = site.engine.channel_changes.merge("Flow", "flow", USER)
    assert (change.samples, change.channels) == (10, ["Flow"])
    assert [value for (value,) in sql(site, "SELECT value FROM samples ORDER BY time_us")] == values.tolist()
    assert [(one.name, one.samples) for one in site.engine.fleet.channels()] == [("flow", 2600)]
    assert [(alarm.channel, alarm.changed_us, alarm.active) for alarm in site.alarms()] == [("flow", at(1500), False)]


def test_a_channel_whose_sender_has_renamed_it_keeps_its_model_and_alarm_in_a_merge(alarmed):
    site, (before,) = alarmed, alarmed.alarms()
    site.feed("pump/FLOW", noise(200, 1, [(0, 50, 4)]), 1700)
    site.engine.channel_changes.merge("pump/flow", "pump/FLOW", USER)
    assert [(one.name, one.samples) for one in site.engine.fleet.channels()] == [("pump/FLOW", 1900)]
    assert [(a.id, a.channel, a.state) for a in site.alarms()] == [(before.id, "pump/FLOW", "returned")]


def test_a_retired_channel_is_quiet_and_can_be_brought_back(pump_site):
    site, changes = pump_site, pump_site.engine.channel_changes
    site.engine.fleet.create("heat", WatchConfig(channels=(FLOW,), covariates=(HOT,)), USER, span(0, 999))
    settle(site)
    assert 'Also switches off "heat", which cannot do without it.' in changes.retire(HOT, USER).effects
    assert changes.retired() == [HOT]
    for second in range(1450, 1700, 50):
        send(site, FAULTY[second : second + 50].drop(columns=FAULTY.columns[3]))
        site.wait(50)
    assert [alarm for alarm in site.alarms() if alarm.active] == []
    assert [name for name, state in sorted(site.engine.fleet.states().items()) if state != "normal"] == ["heat", HOT]
    assert site.engine.fleet.channel(HOT).samples == 1450
    changes.bring_back(HOT, USER)
    send(site, with_fault(FRAME, FRAME.columns[3], 1800, None, 4)[1700:])
    settle(site)
    assert (changes.retired(), site.state(HOT)) == ([], "alarm")
    assert site.state("heat") != "off"


def test_a_change_that_cannot_be_made_says_why(site):
    site.send([("a/x", 0, 1), ("b/y", 0, 1)])
    for name, unit in (("a/x", "bar"), ("b/y", "kPa")):
        site.engine.fleet.set_unit(name, unit, USER)
    changes = site.engine.channel_changes
    for change, names, error, message in [
        (changes.rename, ("a/none", "a/z"), NotFoundError, 'no channel named "a/none"'),
        (changes.rename, ("a/x", "b/y"), ConflictError, "or merge the two"),
        (changes.rename, ("a/x", "a/\n"), InputError, "control character"),
        (changes.rename_asset, ("a", "b"), ConflictError, 'already an asset named "b"'),
        (changes.rename_asset, ("a/x", "c"), NotFoundError, 'no asset named "a/x"'),
        (changes.merge, ("a/x", "a/x"), InputError, "into itself"),
        (changes.merge, ("a/x", "b/y"), ConflictError, 'is in bar, and "b/y" in kPa'),
        (changes.bring_back, ("a/x",), ConflictError, "is not retired"),
    ]:
        with pytest.raises(error, match=message):
            change(*names, USER)


def test_a_dry_run_and_a_change_that_fails_half_way_leave_all_as_it_was(pump_site, monkeypatch):
    site, changes, before = pump_site, pump_site.engine.channel_changes, reading(pump_site)
    for change, names in [(changes.retire, [HOT]), (changes.merge, [FLOW, HOT]), (changes.rename_asset, ["pump", "x"])]:
        assert change(*names, USER, dry_run=True).effects
    monkeypatch.setattr(renaming, "_rewrite", None)
    with pytest.raises(UnavailableError):
        changes.move(HOT, "other", USER)
    assert_same(reading(site), before)
    send(site, FAULTY[1450:])
    assert [end is not None for *_, end in incidents(site)] == [True]


def test_no_channel_is_changed_under_a_running_import(site):
    def meanwhile(share):
        with pytest.raises(ConflictError, match="is still running"):
            site.engine.channel_changes.delete("pump/flow", USER)

    assert import_frame(site, column(noise(100)), progress=meanwhile).stored == 100
