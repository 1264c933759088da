"""Fit a watch of any kind."""

from monitor.core.arrays import Floats
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.nominal.sensor.profile import without_codes
from monitor.watch.config import WatchConfig
from monitor.watch.fit.derived import derived_innovations, fit_derived
from monitor.watch.fit.level import fit_level
from monitor.watch.fit.state_space import fit_state_space, state_space_innovations
from monitor.watch.fitted import FittedWatch


def fit_watch(config: WatchConfig, nominal: ReadingsByChannel) -> FittedWatch:
    """`nominal` may have holes. The same settings and data always give the same watch."""
    nominal = _of_members(config, nominal)
    if config.is_state_space:
        return fit_state_space(config, nominal)
    if config.is_derived:
        return fit_derived(config, nominal)
    return fit_level(config, nominal[config.channels[0]])


def innovations(fitted: FittedWatch, readings: ReadingsByChannel) -> Floats:
    """What `fitted.mixture` describes; shape (n, d)."""
    readings, model = _of_members(fitted.config, readings), fitted.model
    if model.kind == "state-space":
        return state_space_innovations(fitted.config, model, readings)
    if model.kind == "derived":
        return derived_innovations(fitted.config, model, readings)
    assert model.kind == "single"
    own = without_codes(readings[fitted.config.channels[0]], model.habits.error_codes)
    return model.channel.innovations(own, model.habits.gap_us)[:, None]


def _of_members(config: WatchConfig, readings: ReadingsByChannel) -> ReadingsByChannel:
    return {name: readings[name] if name in readings else Readings.empty() for name in config.members}
