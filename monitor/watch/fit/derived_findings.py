"""The fit report's findings on special values, alignment, run conditions, covariates and rates."""

import numpy as np

from monitor.core.readings import ReadingsByChannel
from monitor.core.times import SECOND_US, duration_in_words
from monitor.density.samples import robust_sd
from monitor.nominal.report import Finding, Level
from monitor.nominal.sensor.findings import angle_finding, code_finding, rest_finding
from monitor.watch.align.aligner import align
from monitor.watch.align.alignment import Alignment
from monitor.watch.align.rows import WatchRows
from monitor.watch.config import WatchConfig
from monitor.watch.expect.curves import Series
from monitor.watch.expect.derivation import Derivation, out_of_range

_HELD_ROWS = 2.0  # rows to each fresh sample, beyond which a group's channel is too slow for its pace


def derivation_findings(config: WatchConfig, derivation: Derivation, rows: WatchRows, series: Series) -> list[Finding]:
    findings: list[Finding | None] = []
    if config.rate:
        text = "It watches the rate of change per second. Resets, rollovers and gaps give no rate and are skipped."
        findings.append(Finding(topic="rate", level="ok", text=text))
    if config.run_while:
        text = (
            f"It judges only while {' and '.join(map(str, config.run_while))}"
            f"{'' if config.settle == '0s' else f', from {config.settle} after a start'}: "
            f"{rows.running.mean():.0%} of the nominal samples."
        )
        findings.append(Finding(topic="run-condition", level="ok", text=text))
    findings += [_alignment(config, derivation, rows, n) for n in range(1, len(config.channels + config.covariates))]
    if config.covariates:
        findings += [_coverage(name, derivation, n) for n, name in enumerate(config.covariates)]
        findings += [_explained(name, series, n) for n, name in enumerate(config.channels)]
    return [finding for finding in findings if finding]


def special_value_findings(
    config: WatchConfig, derivation: Derivation, nominal: ReadingsByChannel, rows: WatchRows
) -> list[Finding]:
    findings = alignment_findings(config, derivation.alignment, nominal)
    if derivation.rest_values:
        share = float(derivation.resting(rows.values[rows.usable]).mean())
        findings.append(rest_finding(derivation.rest_values, share))
    return findings


def alignment_findings(config: WatchConfig, alignment: Alignment, nominal: ReadingsByChannel) -> list[Finding]:
    """The findings on error codes and angles."""
    codes = ((name, code) for name, own in alignment.error_codes.items() for code in own)
    return [
        *(about(config, name, code_finding(code, nominal[name])) for name, code in codes),
        *(about(config, name, angle_finding(angle.turn)) for name, angle in alignment.angles.items()),
    ]


def about(config: WatchConfig, name: str, finding: Finding) -> Finding:
    """The finding with the channel's name in front, where the watch reads several."""
    return finding.changed(text=f"{name}: {finding.text}") if len(config.members) > 1 else finding


def unjudged_in_words(config: WatchConfig, derivation: Derivation, readings: ReadingsByChannel) -> list[str]:
    rows = align(config, derivation.alignment, readings)
    counts = {"the machine was stopped or settling": (~rows.running).sum()}
    counts["they read as in a stop"] = derivation.resting(rows.values[rows.partly_usable]).sum()
    lacking = (np.isnan(rows.values) & ~rows.absent)[rows.running]
    for name, column in zip(config.members[1:], lacking.T[1:], strict=True):
        counts[f"there was no recent sample of {name}"] = column.sum()
    covered = derivation.covered(rows.values[rows.partly_usable]).T
    for name, coverage, inside in zip(config.covariates, derivation.coverages, covered, strict=True):
        counts[out_of_range(name, coverage)] = (~inside).sum()
    without = zip(config.members, rows.absent[rows.partly_usable].sum(axis=0), strict=True)
    return [
        *(f"{count:,} samples were not judged: {reason}." for reason, count in counts.items() if count),
        *(
            f"{count:,} samples were judged without {name}, which had no recent sample."
            for name, count in without
            if count
        ),
    ]


def _alignment(config: WatchConfig, derivation: Derivation, rows: WatchRows, member: int) -> Finding | None:
    """Says how a member's samples are matched to the rows; None if it is sampled together with the first."""
    name, first = config.members[member], config.channels[0]
    known = np.isfinite(rows.values[:, member])
    sampled_us = rows.sampled_us[known, member]
    if known.mean() > 0.9 and (sampled_us == rows.time_us[known]).mean() > 0.9:
        return None
    age = duration_in_words(derivation.alignment.max_age_us[member] / SECOND_US)
    text = f"At each sample of {first}, {name} gives its latest value, if that is at most {age} old."
    level: Level = "ok"
    if known.mean() < 0.8:
        level = "warning"
        text += f" It has none for {1 - known.mean():.0%} of the nominal samples, and such samples are not judged."
    if member < len(config.channels) and known.sum() > _HELD_ROWS * len(np.unique(sampled_us)):
        level = "warning"
        text += f" Most rows repeat a value, which distorts the model: put {name} first, so that it sets the pace."
    return Finding(topic="alignment", level=level, text=text)


def _coverage(name: str, derivation: Derivation, covariate: int) -> Finding:
    coverage = derivation.coverages[covariate]
    if coverage.spans[0][0] == coverage.spans[-1][1]:
        text = f"{name} was always {coverage}, so it explains nothing, and the watch pauses at any other value."
        return Finding(topic="covariate-range", level="warning", text=text)
    text = f"{name} ranged over {coverage}. More than {coverage.margin:.3g} beyond that, the watch pauses and says so."
    return Finding(topic="covariate-range", level="ok", text=text)


def _explained(name: str, series: Series, channel: int) -> Finding:
    observed, weight = series.observed[:, channel], series.weight[:, channel]
    before, after = robust_sd(observed), robust_sd(observed - series.expected[:, channel])
    if after > 0.9 * before:
        text = f"The covariates explain little of {name}: its spread is {before:.3g} without them and {after:.3g} with."
        return Finding(topic="covariates", level="note", text=text)
    text = f"The covariates narrow the spread of {name} from {before:.3g} to {after:.3g}."
    if np.ptp(weight):
        text += (
            f" Its noise varies {weight.max() / weight.min():.2g}-fold with them, and each sample is judged by its own."
        )
    return Finding(topic="covariates", level="ok", text=text)
