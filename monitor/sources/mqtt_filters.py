"""Topic filters. A broker may send a message once for each filter that it matches, so none are let overlap."""

from collections.abc import Sequence
from itertools import zip_longest


def split_share(topic_filter: str) -> tuple[str, str]:
    """A shared subscription is written `$share/group/filter`. Returns what comes before the filter, and the filter."""
    bare = topic_filter.split("/", 2)[-1] if topic_filter.startswith("$share/") else topic_filter
    return topic_filter.removesuffix(bare), bare


def _joined(one: str, other: str) -> str | None:
    """The narrowest filter that matches all that either does, or None if no topic matches both."""
    (share, one), (other_share, other) = split_share(one), split_share(other)
    if share != other_share or one.startswith("$") != other.startswith("$"):  # no wildcard matches $SYS
        return None
    levels = []
    for left, right in zip_longest(one.split("/"), other.split("/")):
        if "#" in (left, right):
            levels.append("#")
            break
        if left is None or right is None or (left != right and "+" not in (left, right)):
            return None
        levels.append(left if left == right else "+")
    return share + "/".join(levels)


def covers(wide: str, narrow: str) -> bool:
    return _joined(wide, narrow) == wide


def cover(filters: Sequence[str]) -> list[str]:
    """Filters that match every topic that one of these does, and no topic twice."""
    apart: list[str] = []
    waiting = list(filters)
    while waiting:
        new = waiting.pop(0)
        for old in apart:
            if both := _joined(old, new):
                apart.remove(old)
                waiting.append(both)
                break
        else:
            apart.append(new)
    return apart
