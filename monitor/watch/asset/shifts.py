"""The shift check on the views of assets. Only a channel's first view gives scores."""

from dataclasses import replace

import numpy as np

from monitor.alarms.episode import Episode
from monitor.checks.shift.table import DETECTORS
from monitor.core.arrays import Floats
from monitor.core.state_parts import pack, part_of, unpack
from monitor.watch.asset.expect import ViewResiduals
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.rows import AssetRows, AssetTables
from monitor.watch.check.shift_detection import ShiftDetection
from monitor.watch.results import Expectations, StepResult
from monitor.watch.stage import Options

_SHOWN, _HIDDEN, _OFF = 0, 1, -1  # the detection that a view is in

_VIEW = np.dtype([(name, "i8") for name in ("asset", "watch", "detection", "slot")])


class AssetShiftCheck(AssetTables):
    def __init__(self, options: Options) -> None:
        super().__init__({"views": _VIEW}, {})
        self._views, self._keep_expectations = self.tables["views"], options.keep_expectations
        self._raise_alarms = options.raise_alarms
        self._detections = (
            ShiftDetection(DETECTORS, options.all_detectors, options.keep_scores),
            ShiftDetection(DETECTORS, all_detectors=False, keep_scores=False),
        )

    def add(self, key: int, watch: AssetWatch, state: bytes | None) -> None:
        parts, first_views = unpack(state), set(watch.model.first_views.values())
        self.put(key, views=np.array([(key, 0, _OFF, 0)] * len(watch.model.views), _VIEW))
        for n, view in enumerate(watch.model.views):
            if (own := watch.watches[view.channel]) is not None and (self._raise_alarms or n in first_views):
                which = _SHOWN if n in first_views else _HIDDEN
                slot = self._detections[which].add(self._views.first(key) + n, view.watch, part_of(parts, f"view {n}"))
                self._views[key][n] = key, own, which, slot

    def remove(self, key: int) -> None:
        for _, detection, slot in self._slots(key) if key in self._views else ():
            detection.release(slot)
        super().remove(key)

    def save(self, key: int) -> bytes:
        return pack({f"view {n}": (1, detection.save(slot)) for n, detection, slot in self._slots(key)})

    def give_expectations(self, rows: AssetRows, residuals: ViewResiduals, result: StepResult) -> None:
        if not self._keep_expectations:
            return
        views, series = self._views.records, rows.series(self._views)
        own = series[views["detection"][series[:, 0]] == _SHOWN]
        spans, residual, cells = rows.spans(own, residuals.residual, ~np.isnan(residuals.level))
        if len(cells):
            watches, expected = (
                np.repeat(views["watch"][own[:, 0]], spans[:, 2] - spans[:, 1]),
                residuals.expected[cells],
            )
            about = np.zeros(len(cells), np.int64)
            result.expectations.append(
                Expectations(watches, about, residual.time_us, expected + residual.value, expected)
            )

    def advance(
        self, rows: AssetRows, residuals: ViewResiduals, loudness: Floats, result: StepResult
    ) -> list[tuple[int, Episode]]:
        """Adds the scores to `result`. Returns by asset the episodes, whose `watch` is their view."""
        views, series, judged = self._views.records, rows.series(self._views), ~np.isnan(residuals.level)
        episodes: list[Episode] = []
        for which, detection in enumerate(self._detections):
            own = series[views["detection"][series[:, 0]] == which]
            spans, levels, cells = rows.spans(own, residuals.level, judged)
            if not len(cells):
                continue
            spans[:, 0] = views["slot"][own[:, 0]]
            # Loud noise must not pass for evidence of a shift, but it makes a true one no smaller.
            found = detection.advance(spans, replace(levels, value=levels.value / loudness[cells]), biases=levels.value)
            result.scores += [replace(scores, watch=views["watch"][scores.watch]) for scores in found.scores]
            episodes += found.episodes
        keys = [int(views["asset"][episode.watch]) for episode in episodes]
        return [
            (key, replace(one, watch=one.watch - self._views.first(key)))
            for key, one in zip(keys, episodes, strict=True)
        ]

    def _slots(self, key: int) -> list[tuple[int, ShiftDetection, int]]:
        views = enumerate(self._views[key][["detection", "slot"]].tolist())
        return [(n, self._detections[which], slot) for n, (which, slot) in views if which != _OFF]
