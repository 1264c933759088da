"""Whether a channel's new level is its sensor's alone, or one that the channels expected from it have followed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from monitor.core.block import block_of
from monitor.core.readings import Readings
from monitor.watch.asset.model import FittedAsset
from monitor.watch.asset.outcome import running_alone
from monitor.watch.replay import replay


def sensor_offset(asset: FittedAsset, readings: Mapping[str, Readings], channel: int) -> float:
    """The channel's usual residual in `readings`; 0 if taking that off would leave the other channels further out."""
    name, profile = asset.names[channel], asset.channels[channel].profile
    offset, others = _usual_residuals(asset, readings, channel)
    if not offset or not profile or profile.role == "counter":
        return 0.0
    corrected = {**readings, name: replace(readings[name], value=readings[name].value - offset)}
    return offset if _usual_residuals(asset, corrected, channel)[1] < others + 1 else 0.0


def _usual_residuals(asset: FittedAsset, readings: Mapping[str, Readings], channel: int) -> tuple[float, float]:
    """The median residual of this channel; and the sum of the squares of the others', each counted in its tolerance."""
    results = replay(running_alone(asset, keep_expectations=True), [block_of(readings)])
    parts = [part for result in results for part in result.expectations]
    medians = {}
    for n in asset.first_views if parts else ():
        if len(own := np.concatenate([(part.observed - part.expected)[part.watch == n] for part in parts])):
            medians[n] = float(np.median(own))
    offset, views = medians.pop(channel, 0.0), asset.first_views
    return offset, sum((median / asset.views[views[n]].envelope.long) ** 2 for n, median in medians.items())
