"""What an asset model found in a DataFrame, as DataFrames."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from monitor.core.arrays import Ints
from monitor.core.block import run_starts
from monitor.offline.tables import Table, as_objects
from monitor.watch.asset.model import FittedAsset
from monitor.watch.asset.notices import KINDS
from monitor.watch.asset.outcome import Outcome, running_alone
from monitor.watch.asset.wording import Wording
from monitor.watch.replay import replay
from monitor.watch.results import Notice, StepResult

_STATES = ("stopped", "starting", "running")


def time_in_words(table: Table) -> Callable[[int], str]:
    """A time as its row's label."""

    def when(time_us: int) -> str:
        label = table.labels_at(np.array([time_us]))[0]
        if isinstance(label, pd.Timestamp):
            return label.strftime("%Y-%m-%d %H:%M:%S %Z").strip()
        return str(label) if table.has_times else f"row {label}"

    return when


class Diagnosis:
    """What `AssetModel.diagnose` found. Times are index labels, and an end is missing while the thing goes on.

    - `incidents`: a row for each failure, with its suspect and one sentence.
    - `alarms`: the fields of `detect`'s alarms, and the `incident` that each belongs to.
    - `notices`: what is worth knowing and is no fault, such as what was not judged.
    - `expected`: shaped like the data; NaN where a sample was missing or not judged.
    - `states`: `stopped`, `starting` or `running` at each row.
    - `scores`: the output of all three detectors for each channel. Computed when first read.
    """

    def __init__(self, asset: FittedAsset, labels: Sequence[Hashable], data: pd.DataFrame, table: Table) -> None:
        self._asset, self._labels, self._table = asset, labels, table
        self._time_us = table.time_us[np.diff(table.time_us, prepend=table.time_us[:1] - 1) > 0]
        self._label_of = dict(zip(asset.names, labels, strict=True))
        # One row more, which stays empty, for the rows of the data that have no time.
        outcome, expected = Outcome(), np.full((len(data.columns), len(self._time_us) + 1), np.nan)
        columns = {label: n for n, label in enumerate(data.columns)}
        for result in self._run(scores=False):
            outcome.add(result)
            for part in result.expectations:
                for start, stop in pairwise(run_starts(part.watch).tolist()):
                    rows = self._rows(part.time_us[start:stop])
                    expected[columns[labels[part.watch[start]]], rows] = part.expected[start:stop]
        states = self._states(outcome.notices)
        place = self._places(len(data))
        self.expected = pd.DataFrame(expected[:, place].T, data.index, data.columns)
        self.states = pd.Series(pd.Categorical.from_codes(states[place], pd.Index(_STATES)), data.index)
        wording = Wording(asset, time_in_words(table))
        self.alarms, self.incidents = self._alarms(outcome), self._incidents(outcome, wording)
        self.notices = self._notices(outcome, wording, [label for label in data.columns if label not in set(labels)])

    @cached_property
    def scores(self) -> pd.DataFrame:
        numbers = ("statistic", "bias", "bias_sd", "beta")
        parts = [
            pd.DataFrame({name: getattr(part, name) for name in ("watch", "detector", "time_us", *numbers)})
            for step in self._run(scores=True)
            for part in step.scores
        ]
        if not parts:
            return pd.DataFrame(columns=["channel", "detector", *numbers])
        scores, owners = pd.concat(parts).sort_values(["watch", "detector"], kind="stable"), as_objects(self._labels)
        scores = scores.set_axis(self._table.labels_at(scores["time_us"].to_numpy()))
        return scores.assign(channel=owners[scores["watch"]])[["channel", "detector", *numbers]]

    def __repr__(self) -> str:
        return f"Diagnosis(incidents={len(self.incidents)}, alarms={len(self.alarms)}, notices={len(self.notices)})"

    def _run(self, scores: bool) -> Iterator[StepResult]:
        return replay(running_alone(self._asset, scores, keep_expectations=True), self._table.blocks())

    def _rows(self, time_us: Ints) -> Ints | slice:
        """Where these times, which are in order, lie among the distinct ones."""
        first, last = self._time_us.searchsorted(time_us[[0, -1]])
        return slice(first, last + 1) if last + 1 - first == len(time_us) else self._time_us.searchsorted(time_us)

    def _states(self, notices: Sequence[Notice]) -> Ints:
        """At each distinct time its place in _STATES, and then −1."""
        states = np.append(np.full(len(self._time_us), _STATES.index("running")), -1)
        settle_us = max((view.settle_us for view in self._asset.views), default=0)
        for stop in (notice for notice in notices if notice.cause == "stopped"):
            end_us = self._time_us[-1] + 1 if stop.end_us is None else stop.end_us
            stopped, started, settled = self._time_us.searchsorted([stop.start_us, end_us, end_us + settle_us])
            states[stopped:started], states[started:settled] = _STATES.index("stopped"), _STATES.index("starting")
        return states

    def _places(self, rows: int) -> Ints | slice:
        """Where each row of the data lies among the distinct times."""
        order = self._table.order
        if order is None and rows == len(self._time_us):
            return slice(rows)
        place = np.full(rows, len(self._time_us))
        place[slice(None) if order is None else order] = self._time_us.searchsorted(self._table.time_us)
        return place

    def _named(self, channels: Sequence[str | None]) -> pd.Series:
        return pd.Series(as_objects([None if n is None else self._label_of[n] for n in channels]), dtype=object)

    def _alarms(self, outcome: Outcome) -> pd.DataFrame:
        alarms, numbers = outcome.alarms, ("bias", "statistic", "threshold", "beta")
        ids: dict[int | None, int] = {one.raised_us: n for n, one in enumerate(outcome.incidents, 1)}
        columns = {
            "channel": self._named([alarm.channel for alarm in alarms]),
            "kind": pd.Series([alarm.kind for alarm in alarms], dtype=str),
            "raised_at": self._table.label_column([alarm.raised_us for alarm in alarms]),
            "cleared_at": self._table.end_column([alarm.cleared_us for alarm in alarms]),
            "changed_at": self._table.label_column([alarm.changed_us for alarm in alarms]),
            **{name: pd.Series([getattr(alarm, name) for alarm in alarms], dtype=float) for name in numbers},
            "incident": pd.Series([ids[alarm.incident_us] for alarm in alarms], dtype=np.int64),
        }
        return pd.DataFrame(columns, pd.RangeIndex(len(alarms)))

    def _incidents(self, outcome: Outcome, wording: Wording) -> pd.DataFrame:
        def lists(groups: list[tuple[str, ...]]) -> pd.Series:
            return pd.Series(as_objects([[self._label_of[n] for n in group] for group in groups]), dtype=object)

        incidents = outcome.incidents
        columns = {
            "id": pd.Series(range(1, len(incidents) + 1), dtype=np.int64),
            "raised_at": self._table.label_column([one.raised_us for one in incidents]),
            "cleared_at": self._table.end_column([one.cleared_us for one in incidents]),
            "changed_at": self._table.label_column([one.changed_us for one in incidents]),
            "suspect": self._named([one.suspect for one in incidents]),
            "channels": lists([one.channels for one in incidents]),
            "finding": pd.Series([wording.incident(one) for one in incidents], dtype=str),
            "rivals": lists([one.rivals for one in incidents]),
        }
        return pd.DataFrame(columns, pd.RangeIndex(len(incidents)))

    def _notices(self, outcome: Outcome, wording: Wording, strangers: Sequence[Hashable]) -> pd.DataFrame:
        """`strangers` are the columns that the model does not know."""
        notices, strangers = outcome.notices, strangers if len(self._time_us) else []
        unknown = [f"{label} is not judged: the nominal data had no such column." for label in strangers]
        channels = [*strangers, *self._named([one.channel for one in notices])]
        starts_us = self._time_us[:1].tolist() * len(strangers) + [one.start_us for one in notices]
        columns = {
            "channel": pd.Series(as_objects(channels), dtype=object),
            "kind": pd.Series([KINDS["unjudged"]] * len(strangers) + [one.kind for one in notices], dtype=str),
            "start": self._table.label_column(starts_us),
            "end": self._table.end_column([*[None] * len(strangers), *(one.end_us for one in notices)]),
            "text": pd.Series(unknown + [wording.notice(one) for one in notices], dtype=str),
        }
        return pd.DataFrame(columns, pd.RangeIndex(len(channels)))
