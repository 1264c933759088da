"""The episode rules for any detector: a statistic and a level go in, episodes come out."""

from dataclasses import dataclass

import numpy as np

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import BIAS
from monitor.checks.shift.detector import DETECTOR_OUTPUT
from monitor.checks.shift.rules import CLEARED, EPISODE, HISTORY, RAISED, RULES, EpisodeRules, follow
from monitor.core.arrays import Floats, Ints, Row
from monitor.nominal.level.compiled import LARGEST_LEVEL, MODEL, SAMPLE

_NO_MODEL = np.zeros(1, MODEL)


def as_episode(
    record: Row,
    watch: int,
    channel: str,
    threshold: float,
    cleared_us: int | None,
    unit: float = 1.0,
    beta: float = np.nan,
) -> Episode:
    """An EPISODE record in the channel's unit, which a level of 1 is `unit` of."""
    return Episode(
        watch=watch,
        kind=BIAS.name,
        channel=channel,
        raised_us=int(record["raised_us"]),
        changed_us=int(record["changed_us"]),
        cleared_us=cleared_us,
        bias=float(record["bias"]) * unit,
        statistic=float(record["statistic"]),
        threshold=threshold,
        beta=beta,
    )


@dataclass(frozen=True)
class Followed:
    """What happened up to and including row `rows - 1`. Episodes have `bias` in the levels' unit, and no β."""

    rows: int
    cleared: Episode | None  # at that row; the detector must then start afresh from the next
    raised: bool  # at that row; together with `cleared`, a second shift
    active: Episode | None  # if it was raised or refined


class EpisodeFollower:
    """Follows one watch. Call `follow` again with the rows that it has not taken yet."""

    def __init__(self, watch: int, channel: str, rules: EpisodeRules, state: bytes | None = None) -> None:
        self._watch, self._channel, self._threshold = watch, channel, rules.threshold
        self._rules = np.array([rules.compile()], RULES)
        saved = bytes(EPISODE.itemsize + HISTORY.itemsize) if state is None else state
        self._episode = np.frombuffer(saved, EPISODE, 1).copy()
        self._history = np.frombuffer(saved, HISTORY, 1, EPISODE.itemsize).copy()

    @property
    def is_active(self) -> bool:
        return bool(self._episode["side"][0])

    def follow(
        self, time_us: Ints, level: Floats, statistic: Floats, shift: Floats, age: Ints, onset_us: Ints
    ) -> Followed:
        """Takes rows up to the first that raises or clears an alarm.

        `level` is what each sample says of the bias, 0 on average in health. `shift` is the detector's estimate, of
        which only the sign counts, and `age` the number of samples from its onset to this one, both included.
        """
        samples, outputs = np.zeros(len(time_us), SAMPLE), np.zeros((1, len(time_us)), DETECTOR_OUTPUT)
        samples["time_us"], samples["level"] = time_us, np.clip(level, -LARGEST_LEVEL, LARGEST_LEVEL)
        outputs["statistic"], outputs["shift"], outputs["onset_us"] = statistic, shift, onset_us
        outputs["age"] = np.clip(age, 1, self._history["seen"][0] + np.arange(1, len(time_us) + 1))
        spans, ended = np.array([[0, 0, len(time_us)]]), np.zeros(1, EPISODE)
        state = (self._history, self._episode)
        event = follow(self._rules, _NO_MODEL, *state, spans, samples, outputs, np.zeros(1, np.int64), ended)[0]
        rows = int(spans[0, 1])
        about = (self._watch, self._channel, self._threshold)
        return Followed(
            rows=rows,
            cleared=as_episode(ended[0], *about, int(time_us[rows - 1])) if event & CLEARED else None,
            raised=bool(event & RAISED),
            active=as_episode(self._episode[0], *about, None) if event and self.is_active else None,
        )

    def save(self) -> bytes:
        return self._episode.tobytes() + self._history.tobytes()
