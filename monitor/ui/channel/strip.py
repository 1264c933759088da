"""One of the charts that are stacked on a watch's time axis."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from monitor.ui.chart_style import GREY, Spec, faint

MARKED_SAMPLES = 60  # fewer get a dot each


@dataclass
class Strip:
    """Its key is written beside its title, as one legend for all strips would be far from most of them."""

    title: str
    height_px: int
    axis: Spec
    traces: list[Spec] = field(default_factory=list)
    shapes: list[Spec] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)

    def key(self, symbol: str, colour: str, words: str) -> None:
        self.keys.append(f'<span style="color:{colour}">{symbol}</span> {words}')

    def rule(self, level: float, colour: str, dash: str, across: Spec | None = None) -> None:
        """`across` limits it to a stretch of time."""
        line = {"color": colour, "width": 1.2, "dash": dash}
        self.shapes.append({"type": "line", "y0": level, "y1": level, "line": line, **(across or {})})

    def band(self, low: float, high: float, across: Spec) -> None:
        look = {"fillcolor": faint(GREY, 0.16), "line": {"width": 0}, "layer": "below"}
        self.shapes.append({"type": "rect", "y0": low, "y1": high, **look, **across})

    def ribbon(self, x: np.ndarray, low: pd.Series, high: pd.Series, colour: str) -> None:
        """Each unbroken run is a polygon of its own, as Plotly would fill across a gap."""
        edges = np.c_[low, high]
        known = np.flatnonzero(np.isfinite(edges).all(axis=1))
        runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else []
        if runs:
            rows = np.concatenate([np.r_[run, run[::-1], run[0]] for run in runs])
            y = np.concatenate([np.r_[edges[run, 0], edges[run[::-1], 1], np.nan] for run in runs])
            look = {"fill": "toself", "fillcolor": faint(colour, 0.18), "line": {"width": 0}, "hoverinfo": "skip"}
            self.traces.insert(0, {"x": x[rows], "y": y, "mode": "lines", **look})

    def line(
        self, x: np.ndarray, y: pd.Series, name: str, colour: str, hover: str = "%{y:.6~g}", **more: object
    ) -> None:
        mode = "lines+markers" if len(x) < MARKED_SAMPLES else "lines"
        look = {"mode": mode, "line": {"color": colour, "width": 1.3}, "marker": {"size": 4}, "hovertemplate": hover}
        self.traces.append({"x": x, "y": y.to_numpy(), "name": name, **look, **more})

    def stress(self, x: np.ndarray, y: pd.Series, colour: str) -> None:
        """Draws over the part of a line that matters."""
        if y.notna().any():
            look = {"mode": "lines", "line": {"color": colour, "width": 1.6}, "hoverinfo": "skip"}
            self.traces.append({"x": x, "y": y.to_numpy(), **look})
