"""A model's settings, data and report in words."""

from datetime import tzinfo

from monitor.alarms.finding import amount, moment
from monitor.core.times import duration_in_words
from monitor.density.fit import DensityKind
from monitor.engine.services.modelling import Candidate
from monitor.nominal.report import FitReport, Level
from monitor.ui.markup import Html, Tone, badge, section, table, tag
from monitor.ui.words import watched_unit
from monitor.watch.config import WatchConfig
from monitor.watch.expect.state_space_model import options_of
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection, Span

DENSITIES: dict[DensityKind, tuple[str, str]] = {
    "gaussian": ("Gaussian", "One bell curve"),
    "gmm": ("GMM", "A few bell curves"),
    "kde": ("KDE", "A curve on every sample"),
    "gce": ("GCE", "A thinned-out KDE"),
}
_LEVELS: dict[Level, tuple[str, Tone, str]] = {
    "untrusted": ("Do not trust", "warning", "✕"),
    "warning": ("Warning", "caution", "!"),
    "note": ("Note", "info", "i"),
    "ok": ("Fine", "calm", "✓"),
}
_AGES_S = 1000 * 365 * 86400


def span_in_words(span: Span, zone: tzinfo) -> str:
    return f"{moment(span.start_us, zone)} to {moment(span.end_us, zone, span.start_us)}"


def selection_in_words(selection: Selection, zone: tzinfo) -> str:
    included, excluded = ("; ".join(span_in_words(span, zone) for span in spans) for _, spans in selection)
    return f"{included}, except {excluded}" if excluded else included


def false_alarms_in_words(fitted: FittedWatch) -> str:
    every_s = fitted.alarming.false_alarm_every * fitted.period_s
    return "next to none" if every_s > _AGES_S else f"1 per {duration_in_words(every_s).removeprefix('1 ')}"


def key_figures(fitted: FittedWatch, unit: str) -> dict[str, str]:
    unit = watched_unit(fitted.config, unit)
    return {
        "False alarms to expect": false_alarms_in_words(fitted),
        "Smallest shift noticed": amount(fitted.report.smallest_bias, unit),
        "Tolerance": amount(fitted.tolerance, unit),
        "Alarm threshold": amount(fitted.alarming.value),
        "Nominal samples": f"{fitted.report.samples:,}",
    }


def components_in_words(fitted: FittedWatch) -> str:
    """The guarded method adds one wide component to whatever was fitted."""
    count = len(fitted.mixture.weights)
    guarded = fitted.config.method == "guarded" and not fitted.config.is_state_space
    return f"{count - 1:,} + guard" if guarded else f"{count:,}"


def tolerance_in_words(config: WatchConfig) -> str:
    return "; ".join(map(str, config.tolerances or [config.tolerance]))


def settings_in_words(config: WatchConfig) -> dict[str, str]:
    """A setting that is not in use has no words."""
    every, options = config.false_alarm_every, options_of(config) if config.is_state_space else None
    chi2 = config.threshold == "chi2" or (config.threshold == "calibrated" and config.method == "paper")
    state_space = ", ".join(
        f"{name.replace('_', ' ')} {value}" if isinstance(value, str | int) else f"own {name.replace('_', ' ')}"
        for name, value in (options.model_dump(exclude_defaults=True) if options else {}).items()
    )
    angles = ", ".join(filter(config.angle_of, config.channels))
    return {
        "Channels": ", ".join(config.channels),
        "Watches": "the rate of change" if config.rate else "",
        "Angles": angles + (f", in {config.angle}" if isinstance(config.angle, str) else ""),
        "Covariates": ", ".join(config.covariates),
        "Inputs": ", ".join(config.inputs),
        "State space": (state_space or "identified from the data") if options else "",
        "Runs while": " and ".join(map(str, config.run_while)),
        "Settling time": config.settle if config.run_while else "",
        "Oldest partner sample": config.max_age if len(config.members) > 1 else "",
        "Wait for partners": config.wait if len(config.members) > 1 else "",
        "False alarm every": every if isinstance(every, str) else f"{every:,} samples",
        "Tolerance": tolerance_in_words(config),
        "Threshold": f"χ² at α = {config.alpha:g}" if chi2 else str(config.threshold),
        "Detector": config.detector,
        "Window": "" if options else f"{config.window} samples",
        "Density": "" if options else DENSITIES[config.density][0],
        "Method": "the paper's, exactly" if config.method == "paper" else config.method,
    }


def changes_in_words(before: WatchConfig, after: WatchConfig) -> str:
    old, new = settings_in_words(before), settings_in_words(after)
    return "; ".join(f"{name}: {old[name] or 'none'} → {new[name] or 'none'}" for name in new if old[name] != new[name])


def level_badge(level: Level) -> Html:
    return badge(*_LEVELS[level])


def worst_level(report: FitReport) -> Level:
    levels = {finding.level for finding in report.findings}
    return next((level for level in _LEVELS if level in levels), "ok")


def doubts_about(candidate: Candidate) -> list[str]:
    grave = (one.text for one in candidate.fitted.report.findings if one.level in ("warning", "untrusted"))
    return [*candidate.warnings, *grave]


def report_table(report: FitReport) -> Html:
    """Gravest first."""
    rows = [(level_badge(level), one.text) for level in _LEVELS for one in report.findings if one.level == level]
    return tag("div.bw-report", section("Fit report"), table(("Level", "Finding"), rows))


def suggests_rate(fitted: FittedWatch) -> bool:
    return not fitted.config.is_state_space and fitted.report.offers_rate
