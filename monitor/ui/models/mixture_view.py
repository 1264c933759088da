"""A fitted mixture over its nominal data, for one channel or a pair."""

from dataclasses import dataclass

import streamlit as st

from monitor.core.arrays import Floats
from monitor.engine.running import running_engine
from monitor.ui.browser import chart
from monitor.ui.chart_style import titled
from monitor.ui.models.figures import density_figure, pair_figure, qq_figure
from monitor.ui.words import watched_unit
from monitor.watch.fitted import FittedWatch

HOW_TO_READ = (
    "A good model follows the grey data, and its Q-Q dots keep to the line. The outermost may fall short, since a wide "
    "guard component leaves room for wild values."
)


@dataclass(frozen=True)
class MixtureView:
    """Which of a watch's channels are drawn: one as a histogram, or a pair with contours."""

    axes: tuple[int, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]

    @staticmethod
    def picked(fitted: FittedWatch, key: str) -> "MixtureView":
        channels = fitted.config.channels[: fitted.mixture.dimension]
        names = channels
        if len(channels) > 1:
            label = "One channel or a pair, as observed less expected. Contours enclose a share of the model."
            names = tuple(st.multiselect(label, channels, channels[:2], key=key, max_selections=2)) or channels[:1]
        units = (watched_unit(fitted.config, running_engine().fleet.channel(name).unit) for name in names)
        return MixtureView(tuple(map(channels.index, names)), names, tuple(units))

    def density(self, fitted: FittedWatch, innovations: Floats, key: str, height: int) -> None:
        first, last = self.axes[0], self.axes[-1]
        if first == last:
            drawn = density_figure(innovations[:, first], fitted.mixture.marginal(first), self.units[0], height)
        else:
            across, up = (
                titled(name.rpartition("/")[2], unit) for name, unit in zip(self.names, self.units, strict=True)
            )
            drawn = pair_figure(innovations, fitted.mixture, (first, last), (across, up), height)
        chart(drawn, f"{key}-density", "The model over the nominal data")

    def quantiles(self, fitted: FittedWatch, innovations: Floats, key: str, height: int) -> None:
        """Of the first channel drawn."""
        drawn = qq_figure(innovations[:, self.axes[0]], fitted.mixture.marginal(self.axes[0]), self.units[0], height)
        chart(drawn, f"{key}-qq", "The data's quantiles against the model's")
