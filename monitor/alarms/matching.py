"""Which stored alarm is which episode, when a stretch has been judged again."""

import math
from collections import defaultdict
from collections.abc import Sequence

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode


def same_trouble(alarm: Alarm, episode: Episode) -> bool:
    opposite = (alarm.bias or 0.0) * episode.bias < 0
    return (alarm.kind, alarm.channel) == (episode.kind, episode.channel) and not opposite


def match(stored: Sequence[Alarm], found: Sequence[Episode], since_us: int, until_us: int | None) -> dict[int, Alarm]:
    """By place in `found`, the alarm that tells of each. Both are of one watch, which judged that stretch again.

    An alarm is the episode that was raised at its time, or else one of the same trouble that overlaps it. Where several
    alarms turn out to be one, it is the one that a person has dealt with.
    """
    free = sorted(stored, key=lambda one: (one.withdrawn_us is not None, not one.dealt_with, one.raised_us))
    by_time = defaultdict(list)
    # Switching a watch off and on gives one episode two alarms, each for its own time.
    for alarm in sorted(
        free, key=lambda one: (one.withdrawn_us is not None, end_of(one.cleared_us) < end_of(until_us))
    ):
        by_time[alarm.kind, alarm.channel, alarm.episode_us].append(alarm)
    pairs = {}
    for n, episode in enumerate(found):
        if same := by_time.get((episode.kind, episode.channel, episode.raised_us)):
            pairs[n] = same[0]
    taken = {alarm.id for alarm in pairs.values()}
    free = [alarm for alarm in free if alarm.id not in taken]
    handled = [one for one in free if one.dealt_with and one.withdrawn_us is None and one.raised_us > since_us]
    for n, episode in enumerate(found):
        same_time = pairs.get(n)
        if same_time and (same_time.dealt_with or same_time.raised_us <= since_us):
            continue
        others = [one for one in handled if one in free] if same_time else free
        if twin := next((one for one in others if _overlaps(one, episode, since_us)), None):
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
