"""The episode rules for a group.

An alarm has a direction in the space of its channels. The levels are projected on it, and from there on the rules of
a single channel decide when it clears. A second shift may come in any direction.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from pydantic import Field

from monitor.alarms.episode import Episode
from monitor.checks.group.kernels import GroupOutputs
from monitor.checks.group.shares import Attributor
from monitor.checks.shift.follower import EpisodeFollower
from monitor.checks.shift.levels import LEVELS_KEPT, find_step, likeliest_onset
from monitor.checks.shift.rules import EpisodeRules
from monitor.checks.thresholds import Threshold
from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.records import Record, StoredArray
from monitor.density.glr_test import miss_probability
from monitor.density.mixture import Mixture
from monitor.nominal.group.imputation import impute
from monitor.nominal.group.model import WANDER_SD, GroupModel
from monitor.nominal.group.scatter import whitener_of

_REVIEW_ROWS = 16
_PLATEAU_ROWS = 16
_STEP_ROWS = 128
_LONGEST_REST = 8
_RESTLESS_ROWS = 64
# While one channel is off within its tolerance, every other gets many chances to seem beyond its own.
_BEYOND_ERRORS = 3.5


class _Active(Record):
    episode: Episode
    direction: StoredArray
    rules: EpisodeRules
    age: int  # rows from its onset to the one that raised it
    held: int = 0  # rows since
    turned: bool = False  # the direction, `age` and `held` are those of a later swing of the same episode


class _Standing(Record):
    active: _Active | None = None
    rest: int = 0  # rows until a statistic beyond the threshold is looked into again
    absent_us: dict[int, int] = Field(default_factory=dict)  # by member, the latest row in which it had no value


def wander_radius(dimension: int) -> float:
    """The Mahalanobis distance that is as rare as the `auto` tolerance is in one dimension."""
    return math.sqrt(scipy.special.chdtri(dimension, scipy.special.chdtrc(1, WANDER_SD**2)))


class GroupEpisodes:
    """`tolerances` are in levels, one for each channel; None is `auto`."""

    def __init__(
        self,
        watch: int,
        channels: Sequence[str],
        model: GroupModel,
        mixture: Mixture,
        threshold: Threshold,
        tolerances: Floats | None,
        state: Sequence[bytes | None],
    ) -> None:
        self._watch, self._channels, self._model = watch, channels, model
        self._threshold, self._tolerances = threshold, tolerances
        self._attributor = Attributor(model, mixture)
        self._wander_whitener = whitener_of(model.wander_covariance)
        self._radius = wander_radius(model.dimension)
        standing, follower, times, levels = state
        saved = _Standing.model_validate_json(standing) if standing else _Standing()
        self._active, self._rest = saved.active, saved.rest
        self._absent_us = dict(saved.absent_us)
        self._follower = EpisodeFollower(watch, "", saved.active.rules, follower) if saved.active else None
        # The latest rows, but none from before the level left the last episode.
        self._time_us = np.frombuffer(times or b"", "<i8")
        self._levels = np.frombuffer(levels or b"", "<f4").reshape(-1, model.dimension).astype(np.float64)

    def save(self) -> tuple[bytes, bytes, bytes, bytes]:
        standing = _Standing(active=self._active, rest=self._rest, absent_us=self._absent_us).model_dump_json().encode()
        follower = self._follower.save() if self._follower else b""
        return standing, follower, self._time_us.astype("<i8").tobytes(), self._levels.astype("<f4").tobytes()

    def follow(self, time_us: Ints, levels: Floats, absent: Bools, outputs: GroupOutputs) -> tuple[int, list[Episode]]:
        """Takes rows up to the first that clears an alarm, after which the detectors must start afresh.

        Returns how many it took, and the episodes that changed, in order. The `absent` levels are imputed ones.
        """
        levels = levels.astype(np.float32).astype(np.float64)  # as they are saved
        episodes: list[Episode] = []
        row = 0
        while row < len(time_us) and not any(episode.cleared_us is not None for episode in episodes[-2:]):
            step = self._while_active if self._active else self._while_quiet
            taken, changed = step(time_us[row:], levels[row:], absent[row:], outputs.part(slice(row, None)))
            row, episodes = row + taken, episodes + changed
        return row, episodes

    def _remember(self, time_us: Ints, levels: Floats, absent: Bools) -> None:
        for member in np.flatnonzero(absent.any(axis=0)).tolist():
            self._absent_us[member] = int(time_us[absent[:, member]][-1])
        self._time_us = np.concatenate([self._time_us, time_us])[-LEVELS_KEPT:]
        self._levels = np.concatenate([self._levels, levels])[-LEVELS_KEPT:]

    def _while_quiet(
        self, time_us: Ints, levels: Floats, absent: Bools, outputs: GroupOutputs
    ) -> tuple[int, list[Episode]]:
        high = outputs.statistic[self._rest :] >= self._threshold.value
        if not high.any():
            self._remember(time_us, levels, absent)
            self._rest = max(self._rest - len(time_us), 0)
            return len(time_us), []
        row = self._rest + int(high.argmax())
        self._remember(time_us[: row + 1], levels[: row + 1], absent[: row + 1])
        age = int(outputs.age[row])
        raised = self._try_to_raise(float(outputs.statistic[row]), age, int(outputs.onset_us[row]))
        self._rest = 0 if raised else min(age // 8, _LONGEST_REST)
        return row + 1, raised

    def _try_to_raise(self, statistic: float, age: int, onset_us: int) -> list[Episode]:
        count = self._telling_rows(min(age, len(self._levels)))
        if not count:
            return []
        direction, rules = self._aim(self._levels[-count:])
        if rules.tolerance == np.inf:
            return []
        projected = self._project(self._levels, direction)
        if age > 2 * count:  # the detector dates a wander that stayed within the tolerance
            recent = projected[::-1][:age].copy()
            age = max(likeliest_onset(recent, 0.0, float(recent[:count].mean()), rules.level_sd)[0], count)
            onset_us = int(self._time_us[-age])
        # The rules of one series get the projected history, with a statistic of 0 in all but its last row. They raise
        # the alarm only if the mean is still beyond the tolerance once spikes are pulled in.
        size, follower = len(projected), EpisodeFollower(self._watch, "", rules)
        statistics = np.r_[np.zeros(size - 1), max(statistic, rules.threshold)]
        outputs = (statistics, np.ones(size), np.full(size, age), np.full(size, onset_us))
        episode = follower.follow(self._time_us, projected, *outputs).active
        if episode is None or episode.bias <= 0:
            return []
        beta = float(miss_probability(self._threshold.chi2, self._model.dimension, 2 * statistic))
        episode = self._described(replace(episode, statistic=statistic, beta=beta))
        self._follower, self._active = follower, _Active(episode=episode, direction=direction, rules=rules, age=age)
        return [episode]

    def _telling_rows(self, age: int) -> int:
        """How many of the latest rows have the mean that lies farthest beyond the tolerance; 0 if none does."""
        tolerances, window = self._tolerances, self._model.window
        if tolerances is not None and not tolerances.any():
            return age
        longest = min(age, window) if tolerances is None else age
        counts = np.array([*(2**power for power in range(2, (longest - 1).bit_length())), longest])
        means = np.cumsum(self._levels[: -longest - 1 : -1], axis=0)[counts - 1] / counts[:, None]
        if tolerances is None:
            beyond = np.linalg.norm(means @ self._wander_whitener.T, axis=1) * np.sqrt(counts / window) - self._radius
        else:
            beyond = (np.abs(means) - tolerances).max(axis=1) * np.sqrt(counts)
        return int(counts[beyond.argmax()]) if beyond.max() > 0 else 0

    def _aim(self, levels: Floats) -> tuple[Floats, EpisodeRules]:
        """The direction in which these levels stand out best, and the rules for their projection on it."""
        model = self._model
        if self._tolerances is None:
            white = self._wander_whitener @ self._attributor.mean(levels)
            direction = self._wander_whitener.T @ white / (np.linalg.norm(white) or 1.0)
            tolerance = self._radius
        else:
            found = self._attributor.attribute(
                levels, unseen=self._unseen(len(self._levels) - len(levels), len(self._levels))
            )
            margins = np.where(self._tolerances.any(), _BEYOND_ERRORS * found.errors, 0.0)
            beyond = np.abs(found.bias) > self._tolerances + margins
            direction = found.precision @ found.bias / (found.bias @ found.precision @ found.bias or 1.0)
            tolerance = float(np.min(self._tolerances[beyond] / np.abs(found.bias[beyond]), initial=np.inf))
        return direction, EpisodeRules(
            threshold=self._threshold.value,
            tolerance=tolerance,
            window=model.window if self._tolerances is None else 0,
            level_sd=math.sqrt(direction @ model.level_covariance @ direction),
            long_run_sd=math.sqrt(direction @ model.long_run_covariance @ direction),
        )

    @staticmethod
    def _project(levels: Floats, direction: Floats) -> Floats:
        return np.asarray((levels * direction).sum(axis=1))

    def _described(self, episode: Episode, leaving_out: int = 0) -> Episode:
        """Adds the shares and the bias of the rows since its onset. Its channel is chosen once, when it is raised."""
        stop = max(len(self._levels) - leaving_out, 1)
        start = min(int(np.searchsorted(self._time_us, episode.changed_us)), stop - 1)
        known = self._channels.index(episode.channel) if episode.channel else None
        shifted = {self._channels.index(share.channel) for share in episode.diagnosis.shares if share.bias}
        found = self._attributor.attribute(self._levels[start:stop], known, self._unseen(start, stop) - shifted)
        about = int(found.shares.argmax()) if known is None else known
        return replace(
            episode,
            channel=self._channels[about],
            bias=float(found.bias[about] * self._model.scales[about]),
            diagnosis=found.diagnosis(self._channels, self._model.scales),
        )

    def _unseen(self, start: int, stop: int) -> set[int]:
        """The members that cannot be blamed for these rows, since they were absent after the first quarter."""
        since_us = self._time_us[start + (stop - start) // 4]
        unseen = {member for member, time_us in self._absent_us.items() if time_us >= since_us}
        return unseen if len(unseen) < self._model.dimension else set()

    def _with_bias_kept(self, episode: Episode, levels: Floats, absent: Bools) -> Floats:
        """A member that goes absent keeps the bias that it had, so that losing a sensor clears no alarm."""
        if not absent.any():
            return levels
        by_channel = {share.channel: share.bias for share in episode.diagnosis.shares}
        bias = np.array([by_channel[name] for name in self._channels]) / self._model.scales
        imputed = impute(levels - bias, absent, self._model.wander_covariance) + bias
        return np.where(absent, imputed.astype(np.float32), levels)

    def _while_active(
        self, time_us: Ints, levels: Floats, absent: Bools, outputs: GroupOutputs
    ) -> tuple[int, list[Episode]]:
        active, follower = self._active, self._follower
        assert active
        assert follower
        size = min(_REVIEW_ROWS - active.held % _REVIEW_ROWS, len(time_us))
        levels = self._with_bias_kept(active.episode, levels[:size], absent[:size])
        own = (outputs.statistic[:size], np.ones(size), outputs.age[:size], outputs.onset_us[:size])
        followed = follower.follow(time_us[:size], self._project(levels[:size], active.direction), *own)
        taken, held = followed.rows, active.held + followed.rows
        self._remember(time_us[:taken], levels[:taken], absent[:taken])
        episode, statistic = active.episode, float(outputs.statistic[taken - 1])
        if (latest := followed.cleared or followed.active) and not active.turned:
            episode = replace(episode, changed_us=latest.changed_us)
        if followed.cleared:
            later = self._rows_since_it_left(active, held, followed.active)
            if held < _RESTLESS_ROWS and self._turn(episode, later):
                return taken, [episode]
            return taken, self._end(episode, later, statistic if followed.raised else None)
        due = held % _REVIEW_ROWS == 0
        if due and (later := self._rows_on_a_new_plateau(active.age + held, held)):
            return taken, self._end(episode, later, statistic)
        if refined := due and (held <= 64 or held % 128 == 0):
            episode = self._described(episode)
        self._active = active.model_copy(update={"episode": episode, "held": held})
        return taken, [episode] if refined else []

    def _turn(self, episode: Episode, later: int) -> bool:
        """A fault that swings about is one episode: if the latest rows are off in a new direction, it follows them."""
        white = self._wander_whitener @ self._levels[-later:].mean(axis=0)
        off = np.linalg.norm(white) * math.sqrt(min(later / self._model.window, 1)) > self._radius
        if not off or not self._try_to_raise(episode.statistic, later, int(self._time_us[-later])):
            return False
        assert self._active
        self._active = self._active.model_copy(update={"episode": episode, "turned": True})
        return True

    def _rows_since_it_left(self, active: _Active, held: int, successor: Episode | None) -> int:
        if successor:
            return len(self._time_us) - int(np.searchsorted(self._time_us, successor.changed_us))
        recent = self._project(self._levels, active.direction)[::-1][: active.age + held].copy()
        shifted = float(np.quantile(recent, 0.75))
        return likeliest_onset(recent[:held], shifted, 0.0, active.rules.level_sd)[0]

    def _rows_on_a_new_plateau(self, age: int, held: int) -> int:
        """For how many rows the group has stood on a level that deserves an alarm of its own; else 0."""
        levels, model = self._levels[: -min(age, _STEP_ROWS) - 1 : -1], self._model
        if len(levels) < 3 * _PLATEAU_ROWS:
            return 0
        white = levels @ self._wander_whitener.T
        step = white[: 2 * _PLATEAU_ROWS].mean(axis=0) - white[2 * _PLATEAU_ROWS :].mean(axis=0)
        along = self._project(white, step / (np.linalg.norm(step) or 1.0))
        later, before, after, scatter = find_step(along, _PLATEAU_ROWS)
        error = math.sqrt(2 * max(model.window / later, 1.0))
        clear_cut = abs(after - before) > self._radius * max(scatter, error)
        if not clear_cut or not _PLATEAU_ROWS < later < min(held, len(levels) - _PLATEAU_ROWS):
            return 0
        old, new = self._attributor.mean(levels[later:]), self._attributor.mean(levels[:later])
        sizes = np.linalg.norm(np.array([old, new, new - old]) @ self._wander_whitener.T, axis=1)
        tolerated = self._tolerances is not None and (np.abs(new - old) <= self._tolerances).all()
        return later if sizes[2] > max(self._radius, min(sizes[:2]) / 3) and not tolerated else 0

    def _end(self, episode: Episode, later: int, statistic: float | None) -> list[Episode]:
        """Clears it as of `later` rows ago. With a `statistic`, those rows may raise a second shift."""
        ended = self._described(replace(episode, cleared_us=int(self._time_us[-1])), leaving_out=later)
        self._active = self._follower = None
        self._time_us, self._levels = self._time_us[-later:], self._levels[-later:]
        return [ended] if statistic is None else [ended, *self._try_to_raise(statistic, later, int(self._time_us[0]))]
