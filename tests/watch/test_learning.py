import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from monitor.core.times import SECOND_US
from monitor.watch.config import WatchConfig
from monitor.watch.fit.learning import choose_nominal
from tests.watch.streams import readings

PLAIN = WatchConfig(channels=("a",))
ROW = np.arange(5000)
NOISE = np.random.default_rng(0).normal(size=5000)
ORDINARY = {
    "white": NOISE,
    "slow": lfilter([1], [1, -0.98], NOISE),
    "constant": np.full(5000, 5.0),
    "coarse": 20 + 0.5 * (NOISE > 1.88),
    "counter": np.cumsum(np.round(np.abs(3 * NOISE))),
    "often flat": np.where(ROW % 200 < 80, 0, NOISE),
}
AWKWARD = {
    "warm-up": NOISE - 20 * np.exp(-ROW / 200),
    "ramp, then steady": NOISE + np.minimum(ROW, 1500) / 50,
    "flat stretch": np.where((ROW >= 300) & (ROW < 600), 0, NOISE),
    "endless ramp": NOISE + ROW / 100,
    "dies": np.where(ROW >= 300, 0, NOISE),
}


def learned_rows(values):
    return choose_nominal(PLAIN, {"a": readings(values)}, 1000).nominal["a"].time_us // SECOND_US


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_channel_learns_from_exactly_its_first_samples(name):
    assert_array_equal(learned_rows(ORDINARY[name]), ROW[:1000])


def test_gaps_and_bad_samples_do_not_count():
    values = np.where(ROW % 10 == 0, np.nan, NOISE)
    learning = choose_nominal(PLAIN, {"a": readings(values, ROW + 20_000 * (ROW > 500))}, 900)
    assert (learning.usable, learning.end_us) == (900, 20_999 * SECOND_US)


@pytest.mark.parametrize(("name", "settled"), [("warm-up", 600), ("ramp, then steady", 1500)])
def test_a_warm_up_is_not_taken_for_normal(name, settled):
    rows = learned_rows(AWKWARD[name])
    assert len(rows) == 1000
    assert settled <= rows[0] < settled + 400


def test_a_flat_stretch_is_left_out_and_made_up_for():
    assert_array_equal(learned_rows(AWKWARD["flat stretch"]), np.r_[0:300, 600:1300])


def test_learning_ends_even_if_the_channel_never_settles_or_dies():
    assert_array_equal(learned_rows(AWKWARD["endless ramp"]), ROW[3000:4000])
    assert_array_equal(learned_rows(AWKWARD["dies"]), ROW[:300])


@pytest.mark.parametrize("name", AWKWARD)
def test_asking_only_when_told_gives_the_same_choice_without_delay(name):
    whole = readings(AWKWARD[name])
    count = 0
    while (learning := choose_nominal(PLAIN, {"a": whole[:count]}, 1000)).nominal is None:
        assert learning.retry_at > count
        count = learning.retry_at
    assert learning.end_us == (count - 1) * SECOND_US
    assert learning.note
    assert_array_equal(learning.nominal["a"].time_us // SECOND_US, learned_rows(AWKWARD[name]))


def test_only_a_running_machine_is_learned():
    running = {"channel": "speed", "operator": ">", "value": 100}
    config = WatchConfig.parse({"channels": ["a"], "run_while": [running], "settle": "10s"})
    data = {"a": readings(NOISE), "speed": readings(np.where(ROW < 2000, 0, 150))}
    waiting = choose_nominal(config, {name: member[:2500] for name, member in data.items()}, 1000)
    assert (waiting.nominal, waiting.usable) == (None, 490)
    assert "run conditions" in waiting.note
    assert choose_nominal(config, data, 1000).end_us == 3009 * SECOND_US


@pytest.mark.parametrize("options", [{}, None])
def test_an_output_that_follows_its_input_is_not_taken_for_a_warm_up(options):
    config = WatchConfig.parse({"channels": ["a"], "inputs": ["heater"], "state_space": options})
    data = {"a": readings(NOISE + ROW / 100), "heater": readings(ROW / 50)}
    assert choose_nominal(config, data, 1000).end_us == 999 * SECOND_US
