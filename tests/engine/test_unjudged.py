import numpy as np

from monitor.engine.actor import LOCAL_USER
from monitor.store.passed_over import PassedOver
from monitor.store.replays import Request, save_requests
from monitor.store.unjudged import Unjudged
from monitor.watch.config import WatchConfig
from tests.asset.machines import pump, wander
from tests.engine.assets import send
from tests.engine.site import at, noise, span


def send_late(site, channel, count, first=1000):
    """Between those of whole seconds."""
    return site.feed(channel, noise(count, first), first + 0.5)


def test_a_watch_with_anything_waiting_is_not_normal_and_says_how_much_from_when_and_why(site):
    for name in "abcd":
        site.feed(name, noise(1100))
    assert not site.engine.fleet.unjudged().any
    send_late(site, "a", 30, 1050)
    send_late(site, "a", 5, 1010)
    again = Request(site.engine.fleet.watch("b").id, at(1020), at(1099), 0, at(site.now_s + 5))
    site.engine._context.write(lambda live, db, now_us: save_requests(db, [again.watch], [again]))
    site.feed("c", [0.0], first=site.now_s + 300)
    assert {one.name: (one.state, one.note) for one in site.engine.fleet.watches()} == {
        "a": ("waiting", "Still to be judged: 35 samples that came late, from 2025-01-01 00:16:50 UTC on."),
        "b": ("waiting", "Its history from 2025-01-01 00:17:00 UTC on is being judged again."),
        "c": ("waiting", "Dated ahead of the clock: 1 sample, to be judged from 2025-01-02 03:51:40 UTC on."),
        "d": ("normal", ""),
    }
    assert site.engine.fleet.unjudged() == Unjudged(waiting=35, ahead=1, again=1)
    site.restart()
    site.wait(300)
    site.settle()
    assert not site.engine.fleet.unjudged().any


def test_the_counts_are_by_asset_and_by_channel(make_site):
    site = make_site(assets={"learn": False})
    for name in ("line/pump/flow", "line/speed", "line 2/speed"):
        site.feed(name, noise(1100))
    site.feed("line/pump/new", noise(5))
    site.engine.fleet.switch("line 2/speed", False, LOCAL_USER)
    send_late(site, "line/speed", 7)
    fleet = site.engine.fleet
    assert fleet.unjudged_by_asset() == {
        "line": Unjudged(waiting=7),
        "line 2": Unjudged(off=1),
        "line/pump": Unjudged(learning=1),
    }
    assert fleet.unjudged("line").sentence == "7 samples are waiting to be judged. 1 watch is still learning."
    assert fleet.unjudged(channels={"line 2/speed", "line/pump/flow"}) == Unjudged(off=1)
    assert not fleet.unjudged(channels=[]).any


def test_a_retired_channel_is_not_counted(site):
    site.feed("a", noise(5))
    site.engine.channel_changes.retire("a", LOCAL_USER)
    assert (site.state("a"), site.engine.fleet.unjudged().any) == ("off", False)


def test_a_watch_whose_samples_get_no_score_is_not_normal(site):
    flow = np.where(np.arange(3000) % 300 < 200, 900 + 15 * noise(3000), 0)
    site.feed("flow", flow[:2900])
    assert site.state("flow") == "normal"
    site.feed("flow", flow[2900:], first=2900)
    assert (site.state("flow"), site.engine.fleet.unjudged()) == ("paused", Unjudged(paused=1))
    assert "rest value" in site.engine.fleet.watch("flow").note
    site.feed("flow", flow[:20], first=3000)
    assert (site.state("flow"), site.engine.fleet.unjudged().any) == ("normal", False)


def test_bad_samples_and_error_codes_are_counted_while_they_last_and_afterwards(site):
    values = 20 + 0.2 * noise(1500)
    values[25::50] = -127
    site.feed("a", values)
    site.send([("a", second, np.nan, False) for second in range(1500, 1600)])
    assert site.engine.fleet.unjudged() == Unjudged(bad_quality=1)
    site.feed("a", values[:20], first=1600)
    assert not site.engine.fleet.unjudged().any
    passed = site.engine.fleet.passed_over(["a"], span(1100, 1619))
    assert passed == PassedOver(judged=412, bad=100, skipped=8)
    assert passed.sentence.startswith("108 of 520 samples were not judged: 100 marked as bad; 8 ")


def test_samples_that_fill_a_filter_are_not_passed_over(site):
    values = wander(np.random.default_rng(1), 1500, 5)
    site.feed("a", values[:1200])
    site.feed("a", values[1200:], first=5000)
    site.feed("new", values[:7])
    assert site.engine.fleet.passed_over(["a"], span(0, 9999)) == PassedOver(judged=500, nominal=1000)
    assert site.engine.fleet.passed_over(["new"], span(0, 9999)) == PassedOver(skipped=7)


def test_a_covariate_outside_its_range_is_counted(site):
    load = np.r_[np.random.default_rng(1).uniform(0, 10, 1200), np.full(100, 50) + noise(100)]
    columns = {"load": load, "heat": 2 * load + noise(1300)}
    site.send([(name, n, own[n]) for name, own in columns.items() for n in range(1300)])
    site.engine.fleet.create("given", WatchConfig(channels=("heat",), covariates=("load",)), LOCAL_USER)
    assert site.engine.fleet.unjudged(channels=["given"]) == Unjudged(out_of_range=1)
    assert [one.name for one in site.engine.fleet.unjudged_watches(10)] == ["given"]


def test_an_asset_models_notices_are_counted(site):
    frame = pump(1, load=lambda load: np.r_[load[:1400], np.full(200, 110)], rows=1600).reset_index(drop=True)
    send(site, frame[:1400])
    before = site.engine.fleet.unjudged().unfamiliar
    send(site, frame[1400:])
    assert site.engine.fleet.unjudged("pump").unfamiliar > before
    assert "outside its nominal range" in " ".join(one.note for one in site.engine.fleet.unjudged_watches(10))
