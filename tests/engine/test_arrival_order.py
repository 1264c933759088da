"""A watch over several channels is saved seldom, and after a crash is given the blocks since then again."""

import numpy as np

from monitor.core.block import block_of
from monitor.core.readings import Readings
from monitor.engine.actor import LOCAL_USER
from monitor.engine.live.arrival_order import KEPT_BLOCKS, ArrivalOrder
from monitor.store import watches
from monitor.watch.config import WatchConfig
from tests.engine.site import noise, span
from tests.engine.test_watching import outcome

LOAD = 5 * np.sin(np.arange(1500) / 30) + noise(1500, 1)
HEAT = LOAD + noise(1500, 2, [(1240, 1330, 4), (1400, None, -4)])
WATCHES = {
    "heat given load": WatchConfig(channels=("heat",), covariates=("load",), max_age="1min", wait="2s"),
    "both": WatchConfig(channels=("heat", "load"), max_age="1min", wait="2s"),
}


def learned(site):
    site.send([(name, n, own[n]) for name, own in (("heat", HEAT), ("load", LOAD)) for n in range(1200)])
    for name, config in WATCHES.items():
        site.engine.fleet.create(name, config, LOCAL_USER, span(0, 1199))
    return site


def late_load():
    """Every other second a batch of heat; the load comes in bursts, after rows have gone on without it."""
    for second in range(1200, 1500, 2):
        yield [("heat", n, HEAT[n]) for n in (second, second + 1)]
        if second % 10 == 8:
            yield [("load", n, LOAD[n]) for n in range(second - 8, second + 2)]


def test_a_crash_changes_nothing_though_the_results_depend_on_the_order_of_arrival(make_site):
    unbroken, crashing, in_order = (learned(make_site()) for _ in range(3))
    in_order.send([row for batch in late_load() for row in batch])
    for number, batch in enumerate(late_load()):
        for site in (unbroken, crashing):
            site.send(batch)
            if number == 20:  # a late sample is stored, but no watch has seen it
                site.send([("heat", 1230.5, 99.0)])
        if number in (3, 27, 28, 110, 150, 171):
            crashing.crash()
    for name in WATCHES:
        assert outcome(crashing, name) == outcome(unbroken, name) != outcome(in_order, name)
        assert len(outcome(unbroken, name)[0]) >= 2


def test_neither_the_saves_nor_the_log_grow_with_the_blocks(site, monkeypatch):
    learned(site)
    saved, save = [], watches.save_states
    monkeypatch.setattr(watches, "save_states", lambda db, states: (saved.extend(states), save(db, states)))
    # In every third second the two channels come apart, which counts as one block all the same.
    for second in range(1200, 1350):
        rows = [("heat", second, HEAT[second]), ("load", second, LOAD[second])]
        for batch in [rows] if second % 3 else [rows[:1], rows[1:]]:
            site.send(batch)
    assert 1 <= sum(state.watch == site.engine.fleet.watch("both").id for state in saved) <= 2
    with site.engine._context.read() as db:
        assert KEPT_BLOCKS <= db.value("SELECT count(DISTINCT first_us) FROM arrivals") < 150


def test_a_request_for_each_watch_has_them_saved_no_more_often_than_one_for_all(site):
    with site.engine._context.store.transaction() as db:
        order, due = ArrivalOrder(db), []
        for key in range(16):
            order.add(key, [2 * key, 2 * key + 1], order.block)
        for second, key in np.ndindex(10, 16):
            own = Readings(np.array([second]), np.zeros(1), np.ones(1, np.bool_))
            due += order.log(db, block_of({"a": own, "b": own}), np.array([2 * key, 2 * key + 1]))
    assert due == list(range(1, 11))
