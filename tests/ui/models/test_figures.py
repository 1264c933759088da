from datetime import UTC

import numpy as np
import pytest

from monitor.density.fit import fit_density
from monitor.engine.actor import LOCAL_USER
from monitor.ui.chart_style import TimeAxis
from monitor.ui.models.figures import MOST_COMPONENTS, backtest_figure, density_figure, qq_figure
from monitor.ui.signal_stack import Signal
from tests.engine.site import Site, noise
from tests.ui.figures import checked


def traces(figure):
    return {trace.name: trace for trace in checked(figure).data}


def test_components_add_up_to_the_model_over_a_histogram_of_the_same_area():
    values = noise(2000) + np.tile([-3, 3], 1000)
    drawn = traces(density_figure(values, fit_density(values), "bar"))
    bars, model = drawn["Data"], drawn["Model"]
    assert bars.y.sum() * (bars.x[1] - bars.x[0]) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(model.y, model.x) == pytest.approx(1, abs=0.01)
    assert drawn["Components"].y.reshape(2, -1)[:, :-1].sum(axis=0) == pytest.approx(model.y)


def test_a_kde_is_drawn_with_a_bounded_number_of_components():
    drawn = traces(density_figure(noise(1000), fit_density(noise(1000), "kde"), ""))
    assert np.isnan(drawn["Components"].y).sum() == MOST_COMPONENTS


@pytest.mark.parametrize("draw", [density_figure, qq_figure])
def test_a_constant_channel_can_be_drawn(draw):
    values = np.zeros(100)
    for trace in checked(draw(values, fit_density(values), "<b>")).data:
        assert len(trace.x)
        assert np.isfinite(trace.y).all()


def test_a_backtest_shows_verdicts_alarms_and_evidence_against_the_threshold(tmp_path):
    site = Site(tmp_path)
    with site.engine as engine:
        site.feed("<i>", noise(1700, steps=[(1500, None, 4)]))
        engine.alarm_actions.judge(1, "real-fault", LOCAL_USER)
        fitted = engine.models.version("<i>", 1).fitted
        run = engine.backtest("<i>", fitted, by=LOCAL_USER)
        signal = Signal("<i>", "", engine.charts.signal("<i>", run.span)[0])
    axis = TimeAxis(run.span, UTC)
    drawn = traces(backtest_figure(axis, signal, {"Candidate": (run, fitted.alarming.value)}))
    assert set(drawn) == {"&lt;i&gt;", "Judged: real fault", "Alarm", "Candidate", "Threshold"}
    evidence, raised_us = drawn["Candidate"], run.alarms[0].raised_us
    assert drawn["Alarm"].x[:3] == (axis.at(raised_us), axis.at(raised_us), axis.at(run.span.end_us))
    assert evidence.y[evidence.x < axis.x(run.alarms[0].changed_us)].max() < 1 < evidence.y[-1]
