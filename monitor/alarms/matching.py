"""Which stored alarm is which episode, when a stretch has been judged again."""

import math
from collections import defaultdict
from collections.abc import Sequence

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode


def same_trouble(alarm: Alarm, episode: Episode) -> bool:
    opposite = (alarm.bias or 0.0) * episode.bias < 0
    return (alarm.kind, alarm.channel) == (episode.kind, episode.channel) and not opposite


def match(stored: Sequence[Alarm], found: Sequence[Episode], since_us: int) -> dict[int, Alarm]:
    """By place in `found`, the alarm that tells of each. Both are of one watch, which is judged again after `since_us`.

    An alarm is the episode that was raised at its time, or else one of the same trouble that overlaps it. Where several
    are, one that a person has dealt with goes first.
    """
    free = sorted(stored, key=lambda one: (one.withdrawn_us is not None, not one.dealt_with, one.raised_us))
    by_time = defaultdict(list)
    for alarm in free:
        by_time[alarm.kind, alarm.channel, alarm.episode_us].append(alarm)
    pairs = {}
    for n, episode in enumerate(found):
        if same := by_time.get((episode.kind, episode.channel, episode.raised_us)):
            pairs[n] = same[0]
    taken = {alarm.id for alarm in pairs.values()}
    free = [alarm for alarm in free if alarm.id not in taken]
    for n, episode in enumerate(found):
        if n not in pairs and (twin := next((one for one in free if _overlaps(one, episode, since_us)), None)):
            pairs[n] = twin
            free.remove(twin)
    return pairs


def _overlaps(alarm: Alarm, episode: Episode, since_us: int) -> bool:
    # An alarm from before the stretch keeps its times, so it cannot stand for a trouble that began within it.
    if not same_trouble(alarm, episode) or alarm.raised_us <= since_us < episode.changed_us:
        return False
    return max(alarm.changed_us, episode.changed_us) <= min(end_of(alarm.cleared_us), end_of(episode.cleared_us))


def end_of(cleared_us: int | None) -> float:
    return math.inf if cleared_us is None else cleared_us
