"""What every model and check must keep to. The golden cases have a watch for each, and they run here side by side."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.core.block import block_of
from monitor.core.errors import InputError
from monitor.core.state_parts import pack, unpack
from monitor.core.times import SECOND_US
from monitor.watch.check.group import GroupDetection
from monitor.watch.replay import replay
from monitor.watch.routing import Start
from monitor.watch.stage import Options
from monitor.watch.table import CHECKS, EXPECTERS
from monitor.watch.watch_set import WatchSet
from tests.golden.cases import CONFIGS, END_S, NOMINAL_S, blocks, summary
from tests.golden.record import stored

FITTED = [stored(name)[0] for name in CONFIGS]
KEYS = range(len(FITTED))
each_watch = pytest.mark.parametrize("key", KEYS, ids=CONFIGS)


def watch_set(keys=KEYS, states=None, **options):
    watches = WatchSet(**options)
    for key in keys:
        watches.put(key, FITTED[key], states and states[key])
    return watches


def output(results, key):
    """Without the pauses, which are reported as they stand at the end of each block."""
    return summary(results, key) | {"pauses": None}


@cache
def alone(key):
    return output(list(replay(watch_set([key]), blocks([]))), key)


@pytest.mark.parametrize("stage", [*EXPECTERS, *CHECKS])
def test_every_model_and_check_has_a_golden_case(stage):
    assert any(map(stage(Options()).serves, FITTED))


@each_watch
def test_a_watch_has_one_model_and_its_parts_have_distinct_names(key):
    serving = [stage for stage in (*EXPECTERS, *CHECKS) if stage(Options()).serves(FITTED[key])]
    assert sum(stage in EXPECTERS for stage in serving) == 1
    assert len({stage.part for stage in serving}) == len(serving)


@settings(max_examples=4)
@given(st.lists(st.integers(NOMINAL_S, END_S + 300), max_size=8), st.integers(NOMINAL_S, END_S), st.permutations(KEYS))
def test_neither_cuts_nor_restarts_nor_other_watches_change_the_output(cuts_s, ticking_s, order):
    states, results = None, []
    for block in blocks([*cuts_s, *range(ticking_s, ticking_s + 6)]):
        watches = watch_set(order, states)
        results.append(watches.advance(block))
        states = {key: watches.save(key) for key in KEYS}
    results.append(watches.finish())
    assert [output(results, key) for key in KEYS] == [alone(key) for key in KEYS]


def test_a_watch_that_is_put_again_starts_afresh_in_the_room_that_another_left():
    watches = watch_set()
    watches.advance(blocks([1431])[0])
    for key in KEYS:
        watches.remove(key)
    for key in reversed(KEYS):
        watches.put(key, FITTED[key])
    results = list(replay(watches, blocks([])))
    assert [output(results, key) for key in KEYS] == [alone(key) for key in KEYS]


def test_the_episodes_need_neither_scores_nor_the_other_detectors():
    results = list(replay(watch_set(all_detectors=False, keep_scores=False), blocks([])))
    assert [output(results, key) for key in KEYS] == [alone(key) | {"tables": {}} for key in KEYS]


@each_watch
def test_only_the_watch_that_is_asked_for_advances(key):
    watches = watch_set()
    before = [watches.save(other) for other in KEYS]
    watches.advance(blocks([1431])[0], only=[key])
    assert [other for other in KEYS if watches.save(other) != before[other]] == [key]


@each_watch
def test_a_missing_part_starts_fresh_an_unknown_one_is_ignored_and_a_later_version_is_refused(key):
    watches = watch_set([key])
    fresh = unpack(watches.save(key))
    watches.advance(blocks([1431])[0])
    used = unpack(watches.save(key))
    for name, (version, part) in used.items():
        watches.put(key, FITTED[key], pack({other: used[other] for other in used if other != name} | {"new": (9, b"")}))
        assert unpack(watches.save(key)) == {**used, name: fresh[name]}
        with pytest.raises(InputError, match="later release"):
            watches.put(key, FITTED[key], pack({**used, name: (version + 1, part)}))


@pytest.mark.parametrize("cuts_s", [[], [1290, 1301, 1302, 1303], [1215, 1283, 1309]])
def test_a_replay_starts_each_watch_at_its_own_time_with_the_samples_that_still_hold(cuts_s):
    starts = {key: Start((1290 + key) * SECOND_US) for key in KEYS}
    results, (whole,) = list(replay(watch_set(), blocks(cuts_s), starts)), blocks([])
    for key, start in starts.items():
        members = FITTED[key].config.members
        firsts = {name: np.sum(whole[name].time_us <= start.after_us) - (name != members[0]) for name in members}
        own = block_of({name: whole[name][first:] for name, first in firsts.items()})
        assert output(results, key) == output(list(replay(watch_set([key]), [own])), key)


def test_a_watch_that_raises_an_error_gives_nothing_and_costs_no_other(monkeypatch):
    monkeypatch.setattr(GroupDetection, "advance", lambda *_: 1 / 0)
    watches, groups = watch_set(), {key for key in KEYS if FITTED[key].series_model.kind == "joint"}
    results = list(replay(watches, blocks([])))
    assert results[0].failures.keys() == groups == {key for key in KEYS if key not in watches}
    nothing = {"episodes": [], "pauses": None, "tables": {}}
    assert [output(results, key) for key in KEYS] == [nothing if key in groups else alone(key) for key in KEYS]
