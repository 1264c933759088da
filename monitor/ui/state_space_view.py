"""Shows how well a state-space model fits data that it was not fitted to."""

import numpy as np
import streamlit as st

from monitor.alarms.finding import amount
from monitor.core.arrays import Floats, Ints
from monitor.core.readings import ReadingsByChannel
from monitor.engine.running import running_engine
from monitor.statespace.identification import FOLDS, HeldOut
from monitor.ui.browser import chart
from monitor.ui.chart_style import BLUE, SLATE, Figure, TimeAxis, figure, titled
from monitor.ui.markup import section, table
from monitor.ui.widgets import show
from monitor.watch.expect.even_rows import EvenRows
from monitor.watch.expect.state_space_model import StateSpaceModel
from monitor.watch.fit.state_space import held_out_outputs
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Span

_MOST_POINTS = 4000


def show_state_space_fit(fitted: FittedWatch, nominal: ReadingsByChannel) -> None:
    model, engine, channels = fitted.model, running_engine(), fitted.config.channels
    assert isinstance(model, StateSpaceModel)
    rows, held_out = _held_out(fitted.model_dump_json(), fitted, nominal)
    units = [engine.fleet.channel(name).unit for name in channels]
    how = f"Each of {FOLDS} stretches as a model fitted to the others sees it. " * (model.origin != "given")
    title = "The fit to the nominal data" if model.origin == "given" else "The fit to held-out data"
    show(
        section(title, f"{how}100% is perfect, and 0% no better than the mean."),
        table(
            ("Output", "From the inputs alone", "One step ahead", "Healthy error"),
            (
                (name, _percent(fit.simulation), _percent(fit.prediction), f"within {amount(band.high, unit)}")
                for name, fit, band, unit in zip(channels, model.fits, fitted.bands, units, strict=True)
            ),
        ),
    )
    name = st.selectbox("Output to draw", channels, width=340) if len(channels) > 1 else channels[0]
    output, simulated = channels.index(name), model.expected == "simulation"
    expected = (held_out.simulated if simulated else held_out.predicted)[:, output]
    axis = TimeAxis(Span(start_us=int(rows.time_us[0]), end_us=int(rows.time_us[-1])), engine.settings.zone)
    label = "Model, from the inputs alone" if simulated else "Model, one step ahead"
    drawn = fit_figure(axis, rows.time_us, rows.y[:, output], expected, label, titled(name, units[output]))
    chart(drawn, "state-space-fit", "The measured output and the model's, over the nominal range")
    with st.expander("The matrices"):
        st.code(model.matrices.as_toml(), language="toml", wrap_lines=True)
        st.download_button("Download", model.matrices.as_toml(), "matrices.toml", icon=":material/download:")


def fit_figure(
    axis: TimeAxis, time_us: Ints, observed: Floats, expected: Floats, label: str, yaxis: dict[str, object]
) -> Figure:
    kept = slice(None, None, 1 + len(time_us) // _MOST_POINTS)
    lines = (("Measured", observed, {"color": SLATE, "width": 1}), (label, expected, {"color": BLUE, "dash": "dot"}))
    x = axis.x(time_us[kept])
    traces = [
        {"name": name, "x": x, "y": np.where(np.isfinite(y), y, np.nan)[kept], "mode": "lines", "line": line}
        for name, y, line in lines
    ]
    return figure(traces, 300, yaxis=yaxis, margin={"t": 28}, **axis.layout())


@st.cache_resource(max_entries=4, show_spinner="Working out the fit")
def _held_out(identity: str, _fitted: FittedWatch, _nominal: ReadingsByChannel) -> tuple[EvenRows, HeldOut]:
    return held_out_outputs(_fitted, _nominal)


def _percent(fit: float | None) -> str:
    return "–" if fit is None else "worse than the mean" if fit < 0 else f"{fit:.1f}%"
