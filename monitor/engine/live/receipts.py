"""Telling a sender how many of its stored samples are not judged yet, and why."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monitor.core.arrays import Bools, Ints
from monitor.engine.live.deduplication import Intake
from monitor.sources.batch import Receipt

# Why a sample is not judged yet, by number. From `learning` on, each is a state of its channel's watch.
REASONS = ("", "late", "ahead", "learning", "failed", "off", "paused", "waiting")
_LATE, _AHEAD, _LEARNING, _WAITING = map(REASONS.index, ("late", "ahead", "learning", "waiting"))


def with_unjudged(intake: Intake, late: Bools, ahead: Bools, reasons: Ints, held: Sequence[int]) -> list[Receipt]:
    """`reasons` is indexed by channel. The watches of the channels in `held` wait for a replay."""
    if held:
        reasons = reasons.copy()
        reasons[held] = _WAITING
    reason = reasons[intake.accepted.channel]
    if not (reason.any() or late.any() or ahead.any()):
        return intake.receipts
    reason[late & (reason != _LEARNING)], reason[ahead] = _LATE, _AHEAD  # learning takes samples in any order
    shape, receipts = (len(intake.receipts), len(REASONS)), []
    table = np.bincount(intake.part * shape[1] + reason, minlength=shape[0] * shape[1]).reshape(shape)
    for receipt, counts in zip(intake.receipts, table.tolist(), strict=True):
        unjudged = {state: count for state, count in zip(REASONS[_LEARNING:], counts[_LEARNING:], strict=True) if count}
        receipts.append(replace(receipt, late=counts[_LATE], ahead=counts[_AHEAD], unjudged=unjudged))
    return receipts
