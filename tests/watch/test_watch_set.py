"""A bank gives the same output however the stream is cut, restored, or shared with other watches."""

import itertools
from dataclasses import fields
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.core.block import block_of
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.watch.results import Scores
from monitor.watch.watch_set import WatchSet
from testbed.noises import NINE
from tests.watch.streams import fit, plateaus

SHAPE = plateaus((0, 60), (5, 100), (12, 80), (-5, 60), (0, 200))
WATCHES = (
    ("Gaussian", {}),
    ("bimodal", {"detector": "glr", "tolerance": 0.5}),
    ("AR(0.9)", {"detector": "sequential-em", "tolerance": 0}),
    ("outliers", {"threshold": "chi2", "tolerance": 0}),
    ("Gaussian", {"method": "paper", "window": 8}),
)
KEYS = range(len(WATCHES))


@cache
def fitted(key):
    kind, chosen = WATCHES[key]
    return fit(NINE[kind](1000, np.random.default_rng(key)), str(key), **chosen)


def troubled(key, seed):
    """Three shifts, a spike, a gap, a frozen stretch and a run of bad samples."""
    value = NINE[WATCHES[key][0]](len(SHAPE), np.random.default_rng(seed)) + SHAPE
    value[30], value[350:400] = 500, value[349]
    rows = np.arange(len(SHAPE))
    return Readings((rows + 5000 * (rows > 120)) * 10**6, value, (rows < 420) | (rows > 440))


def run(seed, cuts=(), restore=False, keys=KEYS, bank=None):
    bank, episodes, scores = bank or WatchSet(), {}, {}
    for key in keys:
        bank.put(key, fitted(key))
    streams, edges = {str(key): troubled(key, seed) for key in keys}, [0, *sorted(cuts), len(SHAPE)]
    for start, stop in itertools.pairwise(edges):
        progress = bank.advance(block_of({name: stream[start:stop] for name, stream in streams.items()}))
        assert not progress.failures
        episodes |= {(e.watch, e.kind, e.raised_us): repr(e) for e in progress.episodes}
        for part in progress.scores:
            for row in zip(*(getattr(part, field.name).tolist() for field in fields(Scores)[1:]), strict=True):
                scores.setdefault((row[0], part.detector), []).append(row)
        if restore:
            states, bank = {key: bank.save(key) for key in keys}, WatchSet()
            for key in reversed(keys):
                bank.put(key, fitted(key), states[key])
    return episodes, scores


@settings(max_examples=10)
@given(st.integers(0, 100), st.lists(st.integers(0, len(SHAPE)), max_size=12), st.booleans())
def test_cuts_and_restarts_change_nothing(seed, cuts, restore):
    assert run(seed, cuts, restore) == run(seed)


def test_one_sample_at_a_time_changes_nothing():
    episodes, scores = run(0)
    assert [kind for watch, kind, _ in sorted(episodes) if watch == 0] == ["bad-quality", *["bias"] * 3, "stuck"]
    assert len(scores) == 3 * len(WATCHES)
    assert run(0, range(len(SHAPE))) == (episodes, scores)


@pytest.mark.parametrize("key", KEYS)
def test_neither_other_watches_nor_other_detectors_matter(key):
    episodes, scores = run(1)
    alarming = key, fitted(key).alarming.detector
    assert run(1, keys=[key], bank=WatchSet(all_detectors=False)) == (
        {name: episode for name, episode in episodes.items() if name[0] == key},
        {alarming: scores[alarming]},
    )


def test_a_watch_that_is_put_again_starts_afresh():
    bank = WatchSet()
    run(2, bank=bank)
    bank.remove(1)
    assert (0 in bank, 1 in bank) == (True, False)
    assert run(3, bank=bank) == run(3)


def test_only_the_watches_asked_for_advance():
    bank = WatchSet()
    for key in (0, 1, 4):
        bank.put(key, fitted(key))
    before = bank.save(0), bank.save(4)
    progress = bank.advance(block_of({str(key): troubled(key, 0) for key in (0, 1, 2, 4)}), only=[1])
    assert {episode.watch for episode in progress.episodes} == {1}
    assert (bank.save(0), bank.save(4)) == before


def test_state_is_bounded_and_damage_is_noticed():
    bank = WatchSet()
    bank.put(0, fitted(0))
    fresh = bank.save(0)
    bank.advance(block_of({"0": troubled(0, 0)}))
    used = bank.save(0)
    assert len(used) == len(fresh) < 8192
    for damaged in (used[:-1], b"\x09" + used[1:], b""):
        with pytest.raises(InputError, match="damaged"):
            bank.put(0, fitted(0), damaged)
    assert bank.save(0) == used
