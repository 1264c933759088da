"""Charts, read back through their own axes."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.core.times import DAY_US, HOUR_US, to_us
from monitor.engine.traces import BUCKETS, Thinned
from monitor.reports.axes import time_ticks
from monitor.reports.contents import Chart, Line
from monitor.reports.svg import BOTTOM, LEFT, RIGHT, TOP, figure
from tests.reports.reading import parsed, text_of

BERLIN = ZoneInfo("Europe/Berlin")
SPRING_US = to_us(datetime(2025, 3, 29, 23, tzinfo=UTC))  # midnight before the clocks go forward


def drawn(values, step_us=HOUR_US):
    line = Line(SPRING_US + step_us * np.arange(len(values)), np.array(values, float))
    chart = Chart("oil", "°C", SPRING_US, int(line.time_us[-1]), line)
    return parsed(f"<body>{figure(chart, BERLIN)}</body></html>")


def points(body):
    path = body.find(".//path[@class='observed']").get("d")
    return [(move, float(x), float(y)) for move, x, y in re.findall(r"([ML])([^ ]+) ([^hLM]+)", path)]


def test_a_reading_lies_where_the_axes_say_and_a_gap_is_not_bridged():
    body = drawn([10_000, 20_000, np.nan, 50_000, 30_000, 40_000, 10_000])
    ticks = {one.text: one for one in body.iter("text")}
    moves, xs, ys = zip(*points(body), strict=True)
    assert moves == ("M", "L", "M", "L", "L", "L")
    assert (xs[2], ys[2]) == (float(ticks["04:00"].get("x")), float(ticks["50,000"].get("y")))
    assert {"°C", "Time (CET and CEST)", "30 Mar 2025"} <= ticks.keys()
    assert "02:00" not in ticks


@given(st.lists(st.floats(), min_size=1, max_size=6), st.sampled_from([1, HOUR_US, 9000 * DAY_US]))
def test_any_values_stay_within_the_plot(values, step_us):
    body = drawn(values, step_us)
    if not np.isfinite(values).any():
        assert "no good readings" in text_of(body)
        return
    assert len(points(body)) == np.isfinite(values).sum()
    assert all(LEFT <= x <= RIGHT and TOP <= y <= BOTTOM for _, x, y in points(body))
    labels = [one.text for one in body.findall(".//text[@class='end']")]
    assert 2 <= len(labels) == len(set(labels)) <= 7


@pytest.mark.parametrize("span_us", np.geomspace(2e6, 200 * 365 * DAY_US, 40).astype(int).tolist())
def test_every_period_has_a_few_times(span_us):
    assert 2 <= len(time_ticks(SPRING_US + 777, SPRING_US + 777 + span_us, BERLIN)) <= 8


def test_a_long_series_is_thinned_alike_however_it_is_cut_and_keeps_its_spike():
    time_us, value = np.arange(50_000), np.random.default_rng(0).normal(size=50_000)
    value[31_234] = 40
    whole, cut = Thinned(50_000), Thinned(50_000)
    whole.add(time_us, value)
    for part in np.array_split(time_us, 7):
        cut.add(part, value[part])
    assert whole.line().time_us.tolist() == cut.line().time_us.tolist()
    assert len(cut.line().value) <= 2 * BUCKETS
    assert (cut.line().value.max(), cut.line().value.min()) == (40, value.min())
