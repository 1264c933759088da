import numpy as np
import pytest
from scipy.signal import lfilter

from monitor.core.times import SECOND_US
from monitor.nominal.data_findings import check_nominal, held_out

ROW = np.arange(1000)
NOISE = np.random.default_rng(0).normal(size=1000)


def concerns(values, **options):
    findings = check_nominal(np.arange(len(values)) * SECOND_US, values, **options)
    return {finding.topic: finding for finding in findings if finding.level != "ok"}


def test_plain_noise_raises_no_concern():
    assert not concerns(NOISE)


@pytest.mark.parametrize(
    ("values", "topic", "level", "words"),
    [
        (NOISE[:60], "samples", "warning", "Only 60 samples"),
        (np.full(1000, 5.0), "constant", "warning", "constant at 5"),
        (20 + 0.5 * (NOISE > 1.88), "resolution", "note", "steps of 0.5"),
        (lfilter([1], [1, -0.8], NOISE), "autocorrelation", "note", "independent samples"),
        (NOISE + ROW / 50, "drift", "untrusted", "no steady level. Watch its rate"),
        (ROW * 1.0, "drift", "untrusted", "no steady level. Watch its rate"),
        (np.cumsum(np.abs(NOISE)) % 300, "drift", "untrusted", "like a counter"),
        (NOISE + ROW / 500, "drift", "warning", "drifts by +"),
        (NOISE - 20 * np.exp(-ROW / 100), "drift", "untrusted", "warm-up"),
        (NOISE + 10 * (ROW >= 700), "step", "untrusted", "at sample 701 of"),
        (NOISE - 2 * (ROW >= 300), "step", "warning", "steps by -"),
        (NOISE + 1000 * (ROW == 5), "outliers", "note", "1 outlier lies"),
        (NOISE + 50 * (abs(ROW - 500) < 20), "outliers", "untrusted", "39 come in a row"),
        (np.where(abs(ROW - 500) < 6, 7, NOISE), "outliers", "warning", "11 come in a row"),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_each_flaw_is_named(values, topic, level, words, scale):
    finding = concerns(values * scale)[topic]
    assert finding.level == level
    assert scale != 1 or words in finding.text


def test_an_excursion_that_the_fit_left_out_is_no_reason_for_distrust():
    finding = concerns(NOISE + 50 * (abs(ROW - 500) < 20), left_out=160)["outliers"]
    assert (finding.level, "160 samples" in finding.text) == ("warning", True)


def test_the_rate_of_a_rate_is_not_offered():
    assert "rate" not in concerns(NOISE + ROW / 50, is_rate=True)["drift"].text


def test_healthy_noise_is_rarely_untrusted():
    rng = np.random.default_rng(1)
    untrusted = 0
    for size in [60, 300, 1000] * 20:
        white = rng.normal(size=size + 500)
        slow = lfilter([1], [1, -0.95], white)
        for values in (rng.standard_t(3, size), np.sign(white) + white[::-1] / 4, slow, slow.round(), np.exp(white)):
            untrusted += any(finding.level == "untrusted" for finding in concerns(values[-size:]).values())
    assert untrusted <= 3


def test_held_out_gain_matches_the_difference_in_entropy():
    rng = np.random.default_rng(2)
    two_modes = rng.choice([-1, 1], 3000) + rng.normal(0, 0.25, 3000)
    result = held_out(two_modes, "gmm")
    assert result.gain == pytest.approx(np.log(np.hypot(1, 0.25) / (2 * 0.25)), abs=0.06)
    assert "beats a Gaussian" in result.finding.text
    assert held_out(NOISE, "gmm").gain == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("rows", [100, 272, 3000])
def test_a_gaussian_is_said_to_fit_badly_where_it_does(rows):
    def level(values):
        return held_out(values, "gaussian").finding.level

    for seed in range(5):
        rng = np.random.default_rng(seed)
        assert level(rng.normal(size=rows)) == "ok"
        assert level(rng.normal(size=rows) + rng.choice([-4, 4], rows)) == "warning"
    assert level(rng.lognormal(size=3000)) == "warning"
