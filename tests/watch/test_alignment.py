import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.watch.align.aligner import Aligner, align
from monitor.watch.align.alignment import learn_alignment
from monitor.watch.config import WatchConfig
from tests.watch.plain_aligner import PlainAligner
from tests.watch.streams import batches, readings

RUNNING = {"channel": "speed", "operator": ">", "value": 100}


class OneWatch:
    """An aligner with one watch in it."""

    def __init__(self, config, alignment, state=None):
        self._aligner, self._members = Aligner(), config.members
        self._aligner.add(3, config, alignment, state)
        self.stop_waiting = self._aligner.stop_waiting

    def advance(self, by_channel, finished=False):
        own = [by_channel.get(name, Readings.empty()) for name in self._members]
        starts = np.cumsum([0, *map(len, own)])
        return self._aligner.advance(np.array([3]), np.array([0]), starts, Readings.joined(own), finished)[0].of(0)

    def save(self):
        return self._aligner.save(3)

    @property
    def pause(self):
        return self._aligner.pause(3)


def rows_of(data, **settings):
    config = WatchConfig.parse(settings)
    return align(config, learn_alignment(config, data), data)


def test_a_row_holds_the_latest_good_sample_until_it_is_too_old():
    data = {"a": readings(range(8)), "b": readings([10, np.nan, 20], [0.5, 2, 6])}
    rows = rows_of(data, channels=["a", "b"], max_age="3s")
    assert_array_equal(rows.values[:, 1], [np.nan, 10, 10, 10, np.nan, np.nan, 20, 20])
    assert rows.usable.tolist() == [False, True, True, True, False, False, True, True]


def test_a_row_waits_for_the_other_channel_but_not_for_ever():
    config = WatchConfig(channels=("a", "b"), max_age="1h", wait="10s")
    aligner = OneWatch(config, learn_alignment(config, {}))
    assert len(aligner.advance({"a": readings([1, 2, 3]), "b": readings([5])})) == 1
    assert aligner.advance({"b": readings([6], [1])}).values.tolist() == [[2, 6]]
    assert aligner.advance({"a": readings([4], [13])}).values.tolist() == [[3, 6]]


def test_a_channel_that_is_uploaded_later_still_finds_its_rows():
    data = {"a": readings(np.arange(500)), "b": readings(-np.arange(500))}
    config = WatchConfig(channels=("a", "b"))
    aligner = OneWatch(config, learn_alignment(config, data))
    assert len(aligner.advance({"a": data["a"]})) == 0
    assert aligner.pause == "waiting: no recent sample of b"
    rows = aligner.advance({"b": data["b"]})
    assert len(rows) == 500
    assert not rows.values.sum(axis=1).any()
    assert aligner.pause is None


@pytest.mark.parametrize("talking", ["a", "b"])
def test_state_stays_bounded_while_a_channel_is_silent(talking):
    config = WatchConfig(channels=("a", "b"))
    aligner = OneWatch(config, learn_alignment(config, {}))
    aligner.advance({talking: readings(np.ones(50_000))})
    assert len(aligner.save()) < 30_000


def test_a_machine_is_judged_only_once_it_has_settled():
    data = {"a": readings(np.zeros(12)), "speed": readings([0, 150, 0, 150], [0, 1, 6.2, 6.4])}
    rows = rows_of(data, channels=["a"], run_while=[RUNNING], settle="3s")
    assert np.flatnonzero(rows.running).tolist() == [4, 5, 6, 10, 11]


def test_a_machine_settles_again_after_a_silence():
    seconds = [*range(200), *range(1000, 1005)]
    data = {"a": readings(np.zeros(205), seconds), "speed": readings([150])}
    rows = rows_of(data, channels=["a"], run_while=[RUNNING], settle="3s")
    assert rows.running[-6:].tolist() == [True, False, False, False, True, True]


def test_the_pause_says_what_is_wrong():
    config = WatchConfig.parse({"channels": ["a"], "run_while": [RUNNING], "settle": "2s"})
    aligner = OneWatch(config, learn_alignment(config, {}))
    pauses = []
    for second, speed in enumerate([0, 150, 150, 150]):
        aligner.advance({"a": readings([1], [second]), "speed": readings([speed], [second])})
        pauses.append(aligner.pause)
    assert pauses == ["stopped: speed is not above 100", *["settling: for 2s after a start"] * 2, None]


@pytest.mark.parametrize("direction", [1, -1])
def test_a_rate_is_per_second_and_skips_rollovers_and_gaps(direction):
    seconds = np.r_[0:400:2, 5000:5010:2]
    counter = direction * (seconds * 500 % 65536)
    rate = rows_of({"a": readings(counter, seconds)}, channels=["a"], rate=True).values[:, 0]
    assert np.flatnonzero(np.isnan(rate)).tolist() == [0, 66, 132, 197, 200]
    assert_allclose(rate[np.isfinite(rate)], direction * 500)


def test_the_rate_of_a_level_that_moves_both_ways_keeps_its_sign():
    rows = rows_of({"a": readings([0, 1, 0, 1, 0, np.nan, -50])}, channels=["a"], rate=True)
    assert_array_equal(rows.values[:, 0], [np.nan, 1, -1, 1, -1, np.nan, -25])


@pytest.mark.filterwarnings("error")
def test_a_step_that_overflows_gives_no_rate():
    rows = rows_of({"a": readings([0, 1, 0, 1e308, 0, 1])}, channels=["a"], rate=True)
    assert rows.usable.tolist() == [False, True, True, False, False, True]


@given(st.integers(0, 1000), st.lists(st.floats(0, 330), max_size=30), st.floats(0, 9))
def test_rows_are_the_same_however_the_stream_is_cut_delayed_or_restored(seed, cuts_s, lag_s):
    rng = np.random.default_rng(seed)

    def channel(values, period_s):
        seconds = np.cumsum(rng.uniform(0.5, 1.5, len(values)) * period_s + 40 * (rng.random(len(values)) < 0.005))
        return readings(np.where(rng.random(len(values)) < 0.05, np.nan, values), seconds)

    data = {
        "a": channel(np.cumsum(rng.random(300)) % 40, 1),
        "b": channel(rng.random(900), 0.3),
        "speed": channel(rng.normal(130, 30, 20), 15),
    }
    config = WatchConfig.parse(
        {"channels": ["a", "b"], "covariates": ["speed"], "run_while": [RUNNING], "settle": "4s", "rate": True}
    )
    alignment = learn_alignment(config, data)
    whole, state, parts = align(config, alignment, data), None, []
    for batch in batches(data, cuts_s, {"speed": lag_s}):
        aligner = OneWatch(config, alignment, state)
        parts.append(aligner.advance(batch))
        state = aligner.save()
    parts.append(aligner.advance({}, finished=True))
    for field in ("time_us", "values", "running", "absent"):
        assert_array_equal(np.concatenate([getattr(part, field) for part in parts]), getattr(whole, field))
    assert np.diff(whole.time_us).min() > 0
    assert np.diff(whole.time_us[~whole.absent[:, 0]]).min() >= SECOND_US // 2 - 1


@pytest.mark.parametrize(
    "settings",
    [
        {"channels": ["a"], "covariates": ["b", "c"]},
        {"channels": ["a", "b", "c"]},
        {"channels": ["c", "a"], "covariates": ["b"], "rate": True, "angle": ["c"], "max_age": "2s", "wait": "0s"},
        {"channels": ["a", "c"], "inputs": ["b"], "angle": ["c"], "run_while": [RUNNING], "settle": "4s"},
        {"channels": ["b", "a"], "run_while": [RUNNING | {"operator": "!="}, {**RUNNING, "channel": "b", "value": 0}]},
        {"channels": ["a"], "rate": True, "run_while": [RUNNING | {"operator": "<="}], "settle": "2s"},
    ],
)
@given(seed=st.integers(0, 10_000))
def test_the_kernels_agree_with_their_plain_twin_on_a_stream_full_of_trouble(settings, seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([300, 2500], p=[0.8, 0.2])

    def channel(values):
        # Periods change, a channel falls silent or turns bad for long, and some are sampled together.
        steps = rng.choice([1, 1, 1, 0.25, 3], size // 50).repeat(50) + rng.choice([60, 1500]) * (
            rng.random(size) < 0.004
        )
        bad = (rng.random(size) < 0.05) | (abs(np.arange(size) - rng.integers(size)) < rng.integers(40))
        values = np.where(rng.random(size) < 0.03, rng.choice([0, -9999]), values)
        return readings(np.where(bad, np.nan, values), np.cumsum(steps) + rng.choice([0, 0, 0.1]))

    data = {
        "a": channel(np.cumsum(rng.random(size)) % 40),
        "b": channel(rng.normal(2, 1, size)),
        "c": channel(rng.normal(0, 20, size) % 360),
        "speed": channel(rng.choice([0, 100, 150], size // 10).repeat(10)),
    }
    config = WatchConfig.parse(settings)
    alignment = learn_alignment(config, {name: own[:100] for name, own in data.items()})
    fast, plain = OneWatch(config, alignment), PlainAligner(config, alignment)
    lags_s = {name: rng.choice([0, 0, 3, 40, 1400]) for name in data}
    cuts_s = np.r_[rng.uniform(0, 3 * size, 15), rng.uniform(0, size) + np.arange(15)]
    for batch in [*batches(data, cuts_s, lags_s), {}]:
        if not batch:
            fast.stop_waiting()
            plain.stop_waiting()
        for own, expected in zip(*(vars(one.advance(batch)).values() for one in (fast, plain)), strict=True):
            assert_array_equal(own, expected)
        assert fast.pause == plain.pause
        fast = OneWatch(config, alignment, fast.save())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": ["a", "a"]}, '"a" is named twice'),
        ({"channels": ["a"], "covariates": ["a"]}, '"a" is named twice'),
        ({"channels": ["a"], "settle": "5s"}, "needs a run condition"),
        ({"channels": [" "]}, "must not be empty"),
        ({"channels": [str(i) for i in range(65)]}, "at most 64 channels"),
        ({"channels": ["a"], "covariates": list("bcdefgh")}, "at most 6 covariates"),
        ({"channels": ["a"], "run_while": [{**RUNNING, "operator": "or"}]}, "run_while.0.operator"),
        ({"channels": ["a", "b"], "wait": "soon"}, "not a duration"),
    ],
)
def test_a_senseless_watch_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        WatchConfig.parse(settings)
