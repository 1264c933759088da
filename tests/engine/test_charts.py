import numpy as np

from monitor.store.alarms import AlarmFilter
from tests.engine.site import at, noise, span


def test_thinned_scores_cover_the_range_and_keep_each_peak(alarmed):
    whole = alarmed.engine.charts.scores("pump/flow", span(0, 1699), points=1000)
    thinned = alarmed.engine.charts.scores("pump/flow", span(0, 1699), points=100)
    assert thinned.keys() == whole.keys() == {"glr", "change-time", "sequential-em"}
    for detector, scores in thinned.items():
        assert 20 < len(scores) < 100 < len(whole[detector])
        assert scores["statistic"].max() == whole[detector]["statistic"].max()
        assert np.diff(scores["time_us"]).max() <= 35e6


def test_a_thinned_signal_keeps_a_spike(site):
    site.feed("pump/flow", noise(900, steps=[(417, 418, 50)]))
    good, _ = site.engine.charts.signal("pump/flow", span(0, 899), points=40)
    assert len(good) < 70
    assert good.loc[good["value"].idxmax(), "time_us"] == at(417)


def test_alarms_are_counted_in_the_step_in_which_they_were_raised(alarmed):
    review = alarmed.engine.alarm_history
    (alarm,) = alarmed.alarms()
    assert review.count_by_time(AlarmFilter(), at(100), 600_000_000).values.tolist() == [[at(1300), "bias", 1]]
    assert review.count_by_time(AlarmFilter(), at(1600), 600_000_000).empty
    assert (review.extent().start_us, review.extent().end_us) == (alarm.changed_us, alarm.raised_us)
    assert review.find([alarm.id, 99]) == {alarm.id: alarm}
