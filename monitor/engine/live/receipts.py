"""Telling a sender how many of its stored samples are not judged yet, and why."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from monitor.core.arrays import Bools
from monitor.engine.live.deduplication import Intake
from monitor.sources.batch import Receipt

_JUDGED, _LATE, _AHEAD, _LEARNING = range(4)


def with_unjudged(intake: Intake, late: Bools, ahead: Bools, states: Mapping[int, str]) -> list[Receipt]:
    """`states` gives, by channel, the state of its watch where that does not judge."""
    if not (states or late.any() or ahead.any()):
        return intake.receipts
    reasons, channel = ["learning", *sorted(set(states.values()) - {"learning"})], intake.accepted.channel
    of_channel = np.full(max([int(channel.max()), *states]) + 1, _JUDGED)
    of_channel[list(states)] = [_LEARNING + reasons.index(state) for state in states.values()]
    reason = of_channel[channel]
    reason[late & (reason != _LEARNING)], reason[ahead] = _LATE, _AHEAD  # learning takes samples in any order
    shape, receipts = (len(intake.receipts), _LEARNING + len(reasons)), []
    table = np.bincount(intake.part * shape[1] + reason, minlength=shape[0] * shape[1]).reshape(shape)
    for receipt, counts in zip(intake.receipts, table.tolist(), strict=True):
        unjudged = {state: count for state, count in zip(reasons, counts[_LEARNING:], strict=True) if count}
        receipts.append(replace(receipt, late=counts[_LATE], ahead=counts[_AHEAD], unjudged=unjudged))
    return receipts
