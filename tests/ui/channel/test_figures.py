from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from monitor.core.times import to_us
from monitor.density.mixture import Mixture
from monitor.engine.actor import LOCAL_USER
from monitor.ui.channel.history import fetch_history, opening_spans, telling_channels
from monitor.ui.channel.shift_figure import innovations_in_words, shift_figure
from monitor.ui.channel.summary import reasons, watch_headline
from monitor.ui.channel.time_figure import watch_figure
from monitor.ui.chart_style import TimeAxis
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Selection, Span
from tests.engine.site import Site, at, noise, span
from tests.ui.figures import checked

STEP = [(1500, None, 4)]


@pytest.fixture
def site(tmp_path):
    opened = Site(tmp_path)
    yield opened
    opened.engine.close()


def opened(site, name):
    """The status, model and most urgent alarm, as the Channel page finds them."""
    engine = site.engine
    status = engine.fleet.watch(name)
    model = engine.models.version(name, status.model) if status.model else None
    return status, model, engine.alarm_history.find([status.alarm or 0]).get(status.alarm)


def figure_of(site, name):
    status, model, alarm = opened(site, name)
    _, shown = opening_spans(status, alarm, at(site.now_s))
    history = fetch_history(site.engine, status, model, alarm, shown, telling_channels(status.config, alarm))
    return checked(watch_figure(history, UTC))


def trace(figure, name):
    return next(one for one in figure.data if one.name == name)


def watch(site, columns, **settings):
    site.send([(name, n, value) for name, values in columns.items() for n, value in enumerate(values)])
    site.engine.fleet.create("plant/watch", WatchConfig(**settings), LOCAL_USER)


def test_each_detector_is_drawn_against_its_threshold_and_the_chi2_line(site):
    site.feed("pump/flow", noise(1700, steps=STEP))
    figure = figure_of(site, "pump/flow")
    _, model, alarm = opened(site, "pump/flow")
    for threshold in model.fitted.thresholds:
        drawn = trace(figure, threshold.detector)
        rules = [shape.y0 for shape in figure.layout.shapes if shape.yref == drawn.yaxis]
        assert np.expm1(rules) == pytest.approx([threshold.value, 3.3174], rel=1e-4)
        assert np.nanmax(drawn.y) > max(rules)
    assert trace(figure, "Bias").y[-1] == pytest.approx(4, abs=0.8)
    onsets = {shape.x0 for shape in figure.layout.shapes if shape.type == "line" and shape.x0 == shape.x1}
    assert {to_us(datetime.fromisoformat(f"{onset}Z")) for onset in onsets} == {alarm.changed_us}
    assert all(axis.title.text for axis in figure.select_yaxes())


def test_a_learning_watch_shows_its_signal_broken_at_a_gap_and_its_bad_samples(site):
    site.feed("pump/flow", noise(100))
    site.feed("pump/flow", noise(100), first=6 * 3600)
    site.send([("pump/flow", 7 * 3600, 1e30, False)])
    figure = figure_of(site, "pump/flow")
    assert [one.name for one in figure.data] == ["Observed", "Bad quality"]
    assert np.isnan(trace(figure, "Observed").y).sum() == 1
    assert abs(trace(figure, "Bad quality").y[0]) < 10


def test_what_a_covariate_leaves_unexplained_has_a_chart_of_its_own(site):
    load = 50 + 20 * np.sin(np.arange(1700) / 30)
    columns = {"plant/heat": 3 * load + noise(1700, steps=STEP), "plant/load": load}
    watch(site, columns, channels=["plant/heat"], covariates=["plant/load"])
    figure = figure_of(site, "plant/watch")
    assert np.ptp(trace(figure, "Expected").y) == pytest.approx(120, rel=0.05)
    assert trace(figure, "Difference").y[-150:].mean() == pytest.approx(4, abs=0.5)


def test_each_stretch_is_drawn_with_the_model_that_judged_it_until_it_is_judged_again(site):
    load = 50 + 2 * np.sin(np.arange(2000) / 30)
    rows = [
        (name, n, x) for name, own in {"heat": 3 * load + noise(2000), "load": load}.items() for n, x in enumerate(own)
    ]
    site.send([row for row in rows if row[1] < 1500])
    models = site.engine.models
    old = models.version("heat", 1).fitted
    config = WatchConfig(channels=["heat"], covariates=["load"], threshold=40)
    models.save(models.fit("heat", config, Selection(include=[span(0, 999)]), by=LOCAL_USER), LOCAL_USER)
    site.send([row for row in rows if row[1] >= 1500])

    def drawn():
        """Each threshold and each fixed band with the second at which it ends, and where expected values start."""
        status, model, _ = opened(site, "heat")
        figure = checked(watch_figure(fetch_history(site.engine, status, model, None, span(0, 1999), ["heat"]), UTC))
        axis, expected = trace(figure, "change-time").yaxis, trace(figure, "Expected")
        rules = [one for one in figure.layout.shapes if one.yref == axis and one.line.dash == "dash"]
        return (
            [(round(np.expm1(one.y0), 3), second(one.x1)) for one in rules],
            [(one.y0, one.y1, second(one.x1)) for one in figure.layout.shapes if (one.type, one.yref) == ("rect", "y")],
            second(expected.x[np.isfinite(expected.y)][0]),
        )

    def second(time):
        return (np.datetime64(time, "us").astype(np.int64) - at(0)) // 10**6

    (band,), before = old.bands, round(old.alarming.value, 3)
    assert drawn() == ([(before, 1499), (40, 1999)], [(band.low, band.high, 1499)], 1500)
    site.engine.replays.judge_again(by=LOCAL_USER, watch="heat", span=span(1200, 1999))
    assert drawn() == ([(before, 1199), (40, 1999)], [(band.low, band.high, 1199)], 1200)


def test_a_near_limit_is_drawn_and_a_far_one_is_named(site):
    site.feed("pump/flow", noise(200))
    site.engine.limits.set("pump/flow", low=-900, high=6.5, by=LOCAL_USER)
    figure = figure_of(site, "pump/flow")
    assert [shape.y0 for shape in figure.layout.shapes] == [6.5]
    assert "low limit -900, off the chart" in figure.layout.annotations[0].text


def test_a_counter_is_drawn_as_its_rate(site):
    watch(site, {"plant/litres": np.cumsum(20 + noise(1700, steps=STEP))}, channels=["plant/litres"], rate=True)
    assert trace(figure_of(site, "plant/watch"), "Observed").y[-150:].mean() == pytest.approx(24, abs=0.5)


def test_a_large_group_opens_on_the_channel_at_fault_and_lists_the_shares(site):
    columns = {f"plant/zone {n}": noise(1700, n, STEP if n == 5 else ()) for n in range(6)}
    watch(site, columns, channels=list(columns))
    status, model, alarm = opened(site, "plant/watch")
    assert "plant/zone 5" in telling_channels(status.config, alarm)
    assert trace(figure_of(site, "plant/watch"), "Bias").y[-1] == pytest.approx(4, abs=0.8)
    assert reasons(alarm, model).partition("share</h2>")[2].count("plant/zone ") == 6


def test_a_paused_watch_says_why(site):
    columns = {"plant/current": noise(1300), "plant/speed": np.r_[np.full(1200, 900.0), np.zeros(100)]}
    running = [{"channel": "plant/speed", "operator": ">", "value": 100}]
    watch(site, columns, channels=["plant/current"], run_while=running)
    headline = watch_headline(site.engine.fleet.watch("plant/watch"), [], UTC, at(1300), 1000)
    assert "Paused" in headline
    assert "Stopped: plant/speed" in headline


def test_a_live_watch_opens_on_its_last_minutes_and_old_history_on_all_of_it(site):
    site.feed("pump/flow", noise(3000))
    status = site.engine.fleet.watch("pump/flow")
    assert opening_spans(status, None, at(3010)) == (span(0, 3010), span(2399, 3010))
    assert opening_spans(status, None, at(1e9)) == (span(0, 2999), span(0, 2999))


def test_a_lone_sample_opens_on_a_minute(site):
    site.feed("pump/flow", [41.2])
    assert opening_spans(site.engine.fleet.watch("pump/flow"), None, at(1e9))[1] == span(-60, 0)


def test_errors_of_prediction_do_not_pass_for_the_shift_itself(site):
    site.feed("white", noise(1100))
    site.feed("smooth", np.convolve(noise(1100), 0.8 ** np.arange(40))[:1100])
    words = [innovations_in_words(opened(site, name)[1].fitted) for name in ("white", "smooth")]
    assert words == ["Observed less expected", "Error of prediction"]


def test_the_time_axis_does_not_fold_when_the_clocks_go_back():
    time_us = to_us(datetime(2025, 10, 26, tzinfo=UTC)) + 1_800_000_000 * np.arange(5)
    axis = TimeAxis(Span(start_us=time_us[0], end_us=time_us[-1]), ZoneInfo("Europe/Berlin"))
    assert (np.diff(axis.x(time_us)) == np.timedelta64(30, "m")).all()
    assert axis.at(time_us[-1]).startswith("2025-10-26T03:00")
    assert axis.layout()["xaxis"]["title"]["text"] == "Time (CET)"


def test_both_bells_and_the_histogram_have_unit_area_however_far_apart():
    figure = checked(shift_figure(Mixture([1], [0], [1]), 1000 + noise(400), 1000.0, {}))
    bars, nominal, shifted = figure.data
    assert (bars.y * bars.width).sum() == pytest.approx(1, abs=0.01)
    for bell, centre in ((nominal, 0), (shifted, 1000)):
        near = abs(bell.x - centre) < 5
        assert np.trapezoid(bell.y[near], bell.x[near]) == pytest.approx(1, abs=0.001)
