"""`detect`: the whole job on two DataFrames, through the same watches that a live stream passes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import KINDS
from monitor.core.errors import BiaswatchError, InputError
from monitor.nominal.report import FitReport
from monitor.offline.notes import notes_on
from monitor.offline.plan import Plan, plan_watches
from monitor.offline.tables import SAMPLES_WITHOUT_TIMES, Table, as_frame, as_objects, read_table
from monitor.watch.fit.fitting import fit_watch
from monitor.watch.fitted import FittedWatch
from monitor.watch.replay import LatestEpisodes, replay
from monitor.watch.results import Scores, StepResult
from monitor.watch.watch_set import WatchSet


class Detection:
    """What `detect` found. A watch goes by its column's label, or by its group's name.

    - `alarms`: a row for each alarm, in the order they were raised.
    - `episodes`: the same alarms in the same order, each with its diagnosis.
    - `shares`: for each alarm of a group (by its row in `alarms`), each channel's share and bias.
    - `scores`: statistic, bias, its sd, β and onset of each watch at each sample. Computed when first read.
    - `watches`, `reports`: each watch as it was fitted, and its fit report.
    - `notes`: by watch, which samples it did not judge and why, and whether the logging period changed.
    - `skipped`: how many of each column's rows in `data` held no usable sample.
    """

    def __init__(self, plan: Plan, fitted: Sequence[FittedWatch], data: Table) -> None:
        self._plan, self._data = plan, data
        self.watches: dict[Hashable, FittedWatch] = dict(zip(plan.watches, fitted, strict=True))
        self.reports: dict[Hashable, FitReport] = {name: watch.report for name, watch in self.watches.items()}
        self.skipped: dict[Hashable, int] = {plan.labels[name]: count for name, count in data.skipped.items()}
        latest = LatestEpisodes()
        latest.add(episode for result in self._run(keep_scores=False) for episode in result.episodes)
        self.episodes: list[Episode] = latest.in_order()
        self.alarms = self._alarm_table()

    @cached_property
    def notes(self) -> dict[Hashable, list[str]]:
        notes = {name: notes_on(watch, self._data.readings) for name, watch in self.watches.items()}
        return {name: own for name, own in notes.items() if own or self.watches[name].model.kind == "derived"}

    @cached_property
    def shares(self) -> pd.DataFrame:
        rows = [
            (n, self._plan.labels[share.channel], share.share, share.bias)
            for n, episode in enumerate(self.episodes)
            for share in episode.diagnosis.shares
        ]
        return pd.DataFrame(rows, columns=["alarm", "channel", "share", "bias"])

    @cached_property
    def scores(self) -> pd.DataFrame:
        names = [watch.alarming.detector for watch in self.watches.values()]
        parts = [part for result in self._run(keep_scores=True) for part in result.scores]
        kept = [np.array([name == part.detector for name in names])[part.watch] for part in parts]
        column = {
            field.name: np.concatenate(
                [
                    np.empty(0, np.int64),
                    *(getattr(part, field.name)[own] for part, own in zip(parts, kept, strict=True)),
                ]
            )
            for field in fields(Scores)[1:]
        }
        order = np.argsort(column["watch"], kind="stable")
        return pd.DataFrame(
            {
                "channel": as_objects(list(self.watches))[column["watch"][order]],
                **{name: column[name][order].astype(float) for name in ("statistic", "bias", "bias_sd", "beta")},
                "changed_at": self._data.labels_at(column["onset_us"][order]).to_flat_index(),
            },
            index=self._data.labels_at(column["time_us"][order]),
        )

    def __repr__(self) -> str:
        return f"Detection(watches={len(self.watches)}, alarms={len(self.alarms)})"

    def _run(self, keep_scores: bool) -> Iterator[StepResult]:
        running = WatchSet(all_detectors=False, keep_scores=keep_scores)
        for key, fitted in enumerate(self.watches.values()):
            running.put(key, fitted)
        for result in replay(running, self._data.blocks()):
            for key, message in result.failures.items():
                raise BiaswatchError(f'the watch "{list(self.watches)[key]}" failed: {message}')
            yield result

    def _alarm_table(self) -> pd.DataFrame:
        episodes, watches = self.episodes, list(self.watches)
        named = [
            watches[e.watch]
            if KINDS[e.kind].family == "process" and watches[e.watch] in self._plan.groups
            else self._plan.labels[e.channel]
            for e in episodes
        ]
        numbers = ("bias", "statistic", "threshold", "beta")
        return pd.DataFrame(
            {
                "channel": pd.Series(as_objects(named), dtype=object),
                "kind": pd.Series([e.kind for e in episodes], dtype=str),
                "raised_at": self._data.label_column([e.raised_us for e in episodes]),
                "cleared_at": self._data.end_column([e.cleared_us for e in episodes]),
                "changed_at": self._data.label_column([e.changed_us for e in episodes]),
                **{name: np.array([getattr(e, name) for e in episodes], float) for name in numbers},
            },
            index=pd.RangeIndex(len(episodes)),
        )


def detect(
    nominal: pd.DataFrame,
    data: pd.DataFrame,
    false_alarm_every: Any = None,
    tolerance: str | float | Mapping[Any, str | float] = "auto",
    detector: str = "change-time",
    **settings: Any,
) -> Detection:
    """Learns each channel's health from `nominal`, and finds the shifts in `data`. Nothing is stored.

    Both have a column for each channel, and are indexed by time or by row number. `false_alarm_every` is a duration
    or a count of samples, for each watch: by default 365 days or, without times, 1,000,000 samples. `tolerance` is
    "auto", a number in the channel's unit, or a dict of those by channel. Further settings:

    - `channels`: the columns to watch. By default, all that no other setting uses.
    - `groups`: `{"pump": ["flow", "pressure"]}` watches those columns together, under that name.
    - `covariates`: `{"power": ["wind"]}`, or a list for every watch.
    - `run_while`: `[("speed", ">", 100)]`, or a dict of such lists by watch; `settle` is how long they must have held.
    - `rate`: True, or a list of the counters whose rate is to be watched.
    - `angle`: True, or a list of the columns that are angles; "degrees" or "radians", or a dict of those, gives the
      unit. One that wraps in `nominal` is found without this.
    - `state_space` and `inputs`: one state-space watch over `channels`.
    - Any other field of a watch's settings, such as `threshold`, `density`, `method` or `window`.

    >>> noise = np.random.default_rng(0).normal(size=3000)
    >>> noise[2500:] += 3
    >>> frame = pd.DataFrame({"flow": noise})
    >>> detect(frame[:2000], frame[2000:]).alarms[["channel", "changed_at", "bias"]].round(1)
      channel  changed_at  bias
    0    flow        2500   2.9
    """
    nominal, data = as_frame(nominal, "nominal"), as_frame(data, "data")
    if false_alarm_every is not None:
        settings["false_alarm_every"] = false_alarm_every
    plan = plan_watches(list(data.columns), {"tolerance": tolerance, "detector": detector, **settings})
    healthy, watched = read_table(nominal, plan.labels, "nominal"), read_table(data, plan.labels, "data")
    if healthy.has_times != watched.has_times and len(data):
        raise InputError("nominal and data must both be indexed by time, or both by row number")
    configs = list(plan.watches.values())
    if not healthy.has_times and false_alarm_every is None:
        configs = [config.changed(false_alarm_every=SAMPLES_WITHOUT_TIMES) for config in configs]
    elif not healthy.has_times and any(isinstance(config.false_alarm_every, str) for config in configs):
        raise InputError(
            "false_alarm_every is a duration, but the data is not indexed by time; give a count of samples"
        )
    return Detection(plan, [fit_watch(config, healthy.readings) for config in configs], watched)
