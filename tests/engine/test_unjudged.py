from monitor.engine.actor import LOCAL_USER
from monitor.store.unjudged import Unjudged
from tests.engine.site import at, noise


def owe(site, watch, samples, late=True, first=10, asked=None):
    """Leaves a stretch for a replay, behind the writer's back, so that it stays."""
    row = site.engine.fleet.watch(watch).id, at(first), at(first + samples), samples, at(asked or site.now_s), late
    sql = "INSERT INTO replays (watch, first_us, last_us, samples, asked_us, late) VALUES (?, ?, ?, ?, ?, ?)"
    site.engine._context.write(lambda live, db, now_us: db.run(sql, *row))


def date_ahead(site, channel, *seconds):
    sql = "INSERT INTO samples_ahead (channel, time_us, value, good) SELECT ?, unnest(?::BIGINT[]), 0, true"
    row = site.engine.fleet.channel(channel).id, [at(second) for second in seconds]
    site.engine._context.write(lambda live, db, now_us: db.run(sql, *row))


def test_a_watch_with_anything_waiting_is_not_normal_and_says_how_much_from_when_and_why(site):
    for name in "abcd":
        site.feed(name, noise(1100))
    assert not site.engine.fleet.unjudged().any
    owe(site, "a", 3600)
    owe(site, "a", 5, first=5)
    owe(site, "b", 0, late=False)
    date_ahead(site, "c", 172_800)
    assert {one.name: (one.state, one.note) for one in site.engine.fleet.watches()} == {
        "a": ("waiting", "Still to be judged: 3,605 samples that came late, from 2025-01-01 00:00:05 UTC on."),
        "b": ("waiting", "Its history from 2025-01-01 00:00:10 UTC on is being judged again."),
        "c": ("waiting", "Dated ahead of the clock: 1 sample, to be judged from 2025-01-03 00:00:00 UTC on."),
        "d": ("normal", ""),
    }
    assert site.engine.fleet.unjudged() == Unjudged(waiting=3605, ahead=1, again=1)


def test_the_counts_are_by_asset_and_by_channel(make_site):
    site = make_site(assets={"learn": False})
    for name in ("line/pump/flow", "line/speed", "line 2/speed"):
        site.feed(name, noise(1100))
    site.feed("line/pump/new", noise(5))
    site.engine.fleet.switch("line 2/speed", False, LOCAL_USER)
    owe(site, "line/speed", 7)
    fleet = site.engine.fleet
    assert fleet.unjudged_by_asset() == {
        "line": Unjudged(waiting=7),
        "line 2": Unjudged(off=1),
        "line/pump": Unjudged(learning=1),
    }
    assert fleet.unjudged("line").sentence == "7 samples are waiting to be judged. 1 watch is still learning."
    assert fleet.unjudged(channels={"line 2/speed", "line/pump/flow"}) == Unjudged(off=1)
    assert not fleet.unjudged(channels=[]).any
