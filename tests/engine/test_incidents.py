"""Which alarms are one incident, whatever the order in which they are recorded, and what people do about one."""

import random
from datetime import UTC

import pytest

from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.engine.actor import LOCAL_USER, Actor
from monitor.store import incidents as stored_incidents
from monitor.store.alarms import AlarmFilter
from tests.engine.episodes import add_channels, episode, given, grouping, incidents, record
from tests.engine.site import at, noise

PUMPS = [f"hall/pump {n}/{name}" for n in range(5) for name in ("flow", "heat")]


@pytest.fixture
def site(make_site):
    site = make_site()
    add_channels(site, ["pump/a", "pump/b", "pump/c", "fan/a", "x", "y", *PUMPS])
    return site


def test_a_fault_on_several_channels_is_one_incident_that_ends_with_its_last_alarm(make_site):
    site = make_site(assets={"learn": False})
    streams = {"pump/flow": (1500, 1600), "pump/heat": (1550, 1700), "fan/speed": (1500, 1600)}
    values = {name: noise(1900, n, [(*fault, 5)]) for n, (name, fault) in enumerate(streams.items())}
    for first in range(0, 1900, 380):
        site.send([(name, n, own[n]) for name, own in values.items() for n in range(first, first + 380)])
        site.crash()
    assert sorted(grouping(site)) == [["fan/speed"], ["pump/flow", "pump/heat"]]
    (pump,) = site.engine.alarm_history.incidents(AlarmFilter(asset="pump"))
    flow, heat = (site.engine.alarm_history.find([key])[key] for key in pump.alarms)
    assert (pump.raised_us, pump.changed_us, pump.cleared_us) == (flow.raised_us, flow.changed_us, heat.cleared_us)
    assert (pump.suspect, pump.channels, pump.state) == ("pump/flow", ["pump/flow", "pump/heat"], "returned")
    assert pump.finding(UTC).startswith("pump/flow: ")
    assert pump.finding(UTC).endswith("; pump/heat alarmed too.")


@pytest.mark.parametrize(("pause_s", "count"), [(60, 1), (61, 2)])
def test_an_alarm_that_follows_closely_joins(site, pause_s, count):
    record(site, episode("pump/a", 100, 200))
    record(site, episode("pump/b", 200 + pause_s))
    assert len(incidents(site)) == count


def test_closely_is_longer_for_a_slow_channel(make_site):
    site = make_site()
    site.send([("kiln/heat", 600 * n - 10**6, value) for n, value in enumerate(noise(1100))], feed="history")
    for raised in (0, 9000, 30_000):
        record(site, episode("kiln/heat", raised, raised + 600))
    assert [len(one.alarms) for one in incidents(site)] == [2, 1]


def test_watches_without_an_asset_are_unrelated(site):
    record(site, episode("x", 100), episode("y", 100), episode("x", 110, kind="stuck"))
    assert grouping(site) == [["x", "x"], ["y"]]


def test_an_old_alarm_joins_two_incidents_and_the_later_id_leads_to_the_joined_one(site):
    record(site, episode("pump/a", 100, 200), episode("pump/a", 1000, 1100))
    site.engine.alarm_actions.comment_on_incident(2, LOCAL_USER, "seal")
    record(site, episode("pump/b", 150, 1050), history=True)
    assert [(one.id, one.alarms) for one in incidents(site)] == [(1, [1, 3, 2])]
    evidence = site.engine.alarm_history.incident_evidence(2)
    assert (evidence.incident.id, [one.note for one in evidence.actions]) == (1, ["seal"])


def test_incidents_get_their_ids_back_when_an_alarm_turns_out_to_have_ended_before_them(site):
    record(site, *(episode("pump/a", raised, raised + 100) for raised in (1000, 2000, 3000)), history=True)
    record(site, episode("pump/b", 100), history=True)
    assert len(incidents(site)) == 1
    site.crash()
    record(site, episode("pump/b", 100, 200), history=True)
    assert [(one.id, one.alarms) for one in incidents(site)] == [(4, [4]), (1, [1]), (2, [2]), (3, [3])]


@pytest.mark.parametrize("seed", range(3))
def test_incidents_are_those_of_time_order_however_the_episodes_are_recorded(site, seed):
    rng = random.Random(seed)
    queues, spans = [], []
    for channel in ("pump/a", "pump/b", "pump/c", "fan/a"):
        queue, now = [], 0
        for _ in range(6):
            raised = now + rng.randrange(1, 900)
            now = raised + rng.randrange(1, 200)
            queue += [episode(channel, raised)] * rng.randrange(2) + [episode(channel, raised, now)]
            spans.append((raised, now, channel))
        queues.append(queue)
    while queues := [queue for queue in queues if queue]:
        queue = rng.choice(queues)
        record(site, *(queue.pop(0) for _ in range(min(len(queue), rng.randrange(1, 5)))), history=True)
        if rng.random() < 0.05:
            site.crash()

    expected = []
    for asset in ("pump", "fan"):
        until = -1
        for raised, cleared, channel in sorted(span for span in spans if span[2].startswith(asset)):
            if raised > until:
                expected.append([])
            expected[-1].append((at(raised), channel))
            until = max(until, cleared + 60)
    alarms = {alarm.id: (alarm.raised_us, alarm.channel) for alarm in site.alarms()}
    assert sorted(sorted(alarms[key] for key in one.alarms) for one in incidents(site)) == sorted(map(sorted, expected))


def test_sensor_faults_on_many_assets_are_one_incident_however_long_each_takes_to_alarm(site):
    record(site, episode("hall/pump 0/heat", 50))
    for n, channel in enumerate(PUMPS[::2]):
        record(site, episode(channel, 1100 + 300 * n, kind="bad-quality" if n % 2 else "stale", onset=1000 + n))
        if n == 3:
            site.crash()
    record(site, episode("fan/a", 9000, kind="stuck"))
    assert grouping(site) == [["hall/pump 0/heat"], PUMPS[::2], ["fan/a"]]
    gateway = incidents(site)[1]
    assert (gateway.origin, gateway.asset, gateway.suspect, gateway.channels) == ("gateway", "hall", None, PUMPS[::2])
    assert gateway.finding(UTC) == (
        "Bad quality or no data on 5 channels of hall/pump 0, hall/pump 1, hall/pump 2 and 2 more,"
        " since 2025-01-01 00:16:40 UTC; the likeliest cause is a gateway or link that they share."
    )
    assert site.engine.alarm_history.incidents(AlarmFilter(asset="hall/pump 4")) == [gateway]


def test_senders_whose_clocks_differ_still_fall_silent_together(site):
    record(site, *(episode(name, 50_000, kind="stale", onset=3600 * n) for n, name in enumerate(PUMPS)))
    assert len(incidents(site)) == 1


@pytest.mark.parametrize(
    ("channels", "kind", "apart_s", "count"),
    [(PUMPS[:4], "stale", 0, 2), (PUMPS[::2], "stale", 50, 5), (PUMPS[::2], "bias", 0, 5)],
    ids=["two assets", "one after another", "not sensor faults"],
)
def test_what_is_no_gateways_fault_stays_apart(site, channels, kind, apart_s, count):
    record(site, *(episode(name, 100 + apart_s * n, kind=kind) for n, name in enumerate(channels)))
    assert len(incidents(site)) == count


@pytest.mark.parametrize(("history", "origins"), [(False, ["gateway", "model"]), (True, ["model"] * 5)])
def test_a_gateways_fault_takes_the_live_sensor_alarms_of_asset_models(site, history, origins):
    for name in PUMPS[::2]:
        bad = episode(name, 100, kind="bad-quality", incident=100)
        record(site, given(100, bad), bad, history=history)
    shift = episode("hall/pump 0/heat", 500, incident=100)
    record(site, given(100, shift), shift, history=history)
    assert sorted(one.origin for one in incidents(site)) == origins


def test_a_commit_that_fails_stores_neither_alarm_nor_incident(site, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stored_incidents, "rows_for", lambda *_: 1 / 0)
        with pytest.raises(Exception, match="ZeroDivisionError"):
            record(site, episode("pump/a", 100))
    assert (site.alarms(), incidents(site)) == ([], [])
    record(site, episode("pump/a", 100))
    assert [(one.id, one.alarms) for one in incidents(site)] == [(1, [1])]


def test_an_incidents_state_follows_from_its_alarms(site):
    actions, states = site.engine.alarm_actions, []
    for step in (
        lambda: record(site, episode("pump/a", 100), episode("pump/b", 110)),
        lambda: actions.acknowledge([1], Actor("ann", "operator")),
        lambda: actions.acknowledge([2], Actor("ann", "operator")),
        lambda: record(site, episode("pump/c", 120)),
        lambda: record(site, episode("pump/a", 100, 200), episode("pump/b", 110, 200), episode("pump/c", 120, 200)),
        lambda: actions.acknowledge_incidents([1], LOCAL_USER, "seen"),
    ):
        step()
        states.append(incidents(site)[0].state)
    assert states == [*["unacknowledged"] * 2, "acknowledged", "unacknowledged", "returned", "closed"]
    assert [alarm.acknowledged_by for alarm in site.alarms()] == ["ann", "ann", LOCAL_USER.name]
    actions.acknowledge_incidents([1], LOCAL_USER, "again")
    story = [(one.action, one.note) for one in site.engine.alarm_history.incident_evidence(1).actions if one.note]
    assert story == [("acknowledge", "seen"), ("comment", "again")]


def test_a_verdict_goes_to_every_alarm_and_is_not_overwritten_unseen(site):
    record(site, episode("pump/a", 100), episode("pump/b", 110))
    actions = site.engine.alarm_actions
    actions.judge_incident(1, "false-alarm", LOCAL_USER)
    assert [alarm.verdict for alarm in site.alarms()] == ["false-alarm"] * 2
    actions.judge(2, "real-fault", LOCAL_USER, replacing="false-alarm")
    with pytest.raises(ConflictError, match='incident 1 has been judged "real-fault" meanwhile'):
        actions.judge_incident(1, "planned-change", LOCAL_USER, replacing="false-alarm")


def test_mistaken_actions_are_refused_whole(site):
    record(site, episode("pump/a", 100, 200))
    actions = site.engine.alarm_actions
    with pytest.raises(NotFoundError, match="there is no incident 9"):
        actions.acknowledge_incidents([1, 9], LOCAL_USER)
    with pytest.raises(InputError, match="give a reason"):
        actions.shelve_incident(1, LOCAL_USER, " ", "1h")
    with pytest.raises(ConflictError, match="not shelved"):
        actions.unshelve_incident(1, LOCAL_USER)
    assert incidents(site)[0].state == "returned"
    actions.acknowledge_incidents([1], LOCAL_USER)
    with pytest.raises(ConflictError, match="nothing to shelve"):
        actions.shelve_incident(1, LOCAL_USER, "why", "1h")


def test_a_shelf_covers_the_alarms_that_join_until_it_expires(site):
    record(site, episode("pump/a", 100), episode("fan/a", 100))
    site.engine.alarm_actions.shelve_incident(1, LOCAL_USER, "parts ordered", "1h")
    site.crash()
    record(site, episode("pump/b", 110))
    site.engine.alarm_actions.shelve("x", LOCAL_USER, "another shelf", "2h")
    assert [alarm.suppressed for alarm in site.alarms()] == ["shelved", None, "shelved"]
    status = site.engine.fleet.watch("pump/b")
    assert (status.state, status.note, site.engine.site_status().unacknowledged) == ("shelved", "parts ordered", 1)
    with pytest.raises(ConflictError, match="shelved as part of incident 1; unshelve that"):
        site.engine.alarm_actions.unshelve("pump/b", LOCAL_USER)
    site.wait(3601)
    assert ([one.suppressed for one in incidents(site)], site.state("pump/b")) == ([None, None], "alarm")


@pytest.mark.parametrize(
    ("joining", "why"),
    [
        ([episode("pump/b", 5000)], "it got worse"),
        ([episode(name, 101, kind="stale") for name in PUMPS], "it has become part of another"),
    ],
)
def test_a_shelf_on_a_dead_sensor_hides_no_greater_trouble(site, joining, why):
    record(site, episode("pump/a", 100, kind="stale"))
    site.engine.alarm_actions.shelve_incident(1, LOCAL_USER, "cable cut", "30d")
    record(site, *joining)
    assert ({alarm.suppressed for alarm in site.alarms()}, site.engine.alarm_actions.shelves()) == ({None}, [])
    assert site.engine.alarm_history.actions()[0].note == why


def test_incidents_are_filtered_by_their_alarms_and_by_their_own_state(site):
    record(site, episode("pump/a", 100, 200), episode("pump/b", 150, kind="stuck"), episode("fan/a", 50, 60))
    site.engine.fleet.set_priority("pump/b", "high", LOCAL_USER)
    site.engine.alarm_actions.comment(1, LOCAL_USER, "Valve")

    def assets(order="oldest", **wanted):
        found = site.engine.alarm_history.incidents(AlarmFilter(**wanted), order)
        assert site.engine.alarm_history.count_incidents(AlarmFilter(**wanted)) == len(found)
        return [one.asset for one in found]

    assert (assets(), assets("newest"), assets("urgent")) == (["fan", "pump"], ["pump", "fan"], ["pump", "fan"])
    assert assets(states=["returned"]) == assets(end_us=at(99)) == assets(priorities=["medium"]) == ["fan"]
    assert assets(kinds=["stuck"]) == assets(text="valve") == assets(start_us=at(300), watch="pump/a") == ["pump"]
    assert assets(suppressed=True) == assets(verdicts=["real-fault"]) == assets(watch="pump/a", kinds=["stuck"]) == []


def test_refining_an_alarm_groups_nothing_again(site, monkeypatch):
    record(site, episode("pump/a", 100))
    monkeypatch.setattr(stored_incidents, "members_since", lambda *_: 1 / 0)
    record(site, episode("pump/a", 100, onset=90, bias=3.0))
    assert incidents(site)[0].changed_us == at(90)
