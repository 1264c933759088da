"""Stored series for a chart of limited width. Each frame has a column `time_us`, and a row of NaN in every gap."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from monitor.core.errors import InputError
from monitor.engine.context import Context, channels_named, watch_named
from monitor.store import samples, series
from monitor.store.database import Db
from monitor.store.samples import Channel
from monitor.store.series import Detail, Output
from monitor.watch.selection import Span

POINTS = 1500
GAP_STEPS = 10  # a step this many times the usual one is a gap


def break_at_gaps(frame: pd.DataFrame, least_us: int = 0) -> pd.DataFrame:
    frame = frame.reset_index(drop=True)
    time_us = frame["time_us"].to_numpy()
    if len(time_us) < 3:
        return frame
    steps_us = np.diff(time_us)
    before_us = time_us[:-1][steps_us > max(GAP_STEPS * np.median(steps_us), least_us)]
    gaps = pd.DataFrame({"time_us": before_us + 1})
    return pd.concat([frame, gaps]).sort_values("time_us", kind="stable", ignore_index=True) if len(gaps) else frame


class Charts:
    def __init__(self, context: Context) -> None:
        self._context = context

    def signal(self, channel: str, span: Span, points: int = POINTS) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The good samples and the ones of bad quality, each with a column `value`."""
        return self.signals([channel], span, points)[channel]

    def signals(
        self, channels: Sequence[str], span: Span, points: int = POINTS
    ) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
        """As `signal`, for several channels at the cost of one."""
        with self._context.read() as db:
            ids = {one.id: one.name for one in self._within_limit(db, channels, span)}
            frame = series.signals(db, ids, span, points)
        owner, good, least_us = frame.pop("channel"), frame.pop("good"), 2 * series.bucket_us(span, points)
        return {
            name: (break_at_gaps(frame[good & (owner == key)], least_us), frame[~good & (owner == key)])
            for key, name in ids.items()
        }

    def scores(self, watch: str, span: Span, points: int = POINTS) -> dict[str, pd.DataFrame]:
        """By detector, as recorded at the time: statistic, bias, bias_sd, beta, onset_us and about."""
        with self._context.read() as db:
            found = watch_named(db, watch)
            self._within_limit(db, found.config.channels[:1], span)
            frame = series.scores(db, found.id, span, points, self.detail(db, "scores", [found.id], span, points))
        least_us = 2 * series.bucket_us(span, points)
        return {
            str(name): break_at_gaps(rows.drop(columns="detector"), least_us)
            for name, rows in frame.groupby("detector")
        }

    def expectations(self, watch: str, span: Span, points: int = POINTS) -> dict[str, pd.DataFrame]:
        """By channel: observed and expected. Empty for a watch with a fixed nominal level."""
        with self._context.read() as db:
            found = watch_named(db, watch)
            self._within_limit(db, found.config.channels[:1], span)
            detail = self.detail(db, "expectations", [found.id], span, points)
            frame = series.expectations(db, found.id, span, points, detail)
        least_us = 2 * series.bucket_us(span, points)
        own = {name: frame[frame["about"] == about] for about, name in enumerate(found.config.members)}
        return {name: break_at_gaps(rows.drop(columns="about"), least_us) for name, rows in own.items() if len(rows)}

    def detail(self, db: Db, output: Output, watches: Sequence[int], span: Span, points: int) -> Detail:
        """What a chart of so many points needs beyond the stored extremes."""
        spans = dict.fromkeys(watches, span)
        return self._context.recomputation.detail(db, output, spans, series.samples_for(points))

    def rollups(self, channel: str, span: Span) -> pd.DataFrame:
        """What retention has left of deleted samples: start_us, samples, mean, low and high for each period."""
        with self._context.read() as db:
            found = channels_named(db, (channel,))[channel]
            return pd.DataFrame(samples.rollups(db, found.id, span.start_us, span.end_us))

    def _within_limit(self, db: Db, names: Sequence[str], span: Span) -> list[Channel]:
        channels, limit = list(channels_named(db, tuple(names)).values()), self._context.settings.largest_query
        for channel in channels:
            first_us, last_us = channel.first_us or 0, channel.last_us or 0
            # An estimate: counting would cost as much as the query.
            share = (min(span.end_us, last_us) - max(span.start_us, first_us)) / max(last_us - first_us, 1)
            if (count := share * channel.samples) > limit:
                raise InputError(f"the range holds about {count:,.0f} samples; the limit (largest_query) is {limit:,}")
        return channels
