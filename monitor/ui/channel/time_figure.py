"""A watch on one time axis: its signals, each detector's evidence, the bias and β."""

from collections.abc import Iterable
from datetime import tzinfo
from itertools import groupby

import numpy as np
import pandas as pd

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import amount
from monitor.ui.channel.history import Signal, WatchHistory
from monitor.ui.channel.stretches import Stretch, masked
from monitor.ui.channel.strip import Strip
from monitor.ui.chart_style import (
    AMBER,
    BLUE,
    GREY,
    RED,
    SLATE,
    TEAL,
    VIOLET,
    Figure,
    Spec,
    TimeAxis,
    faint,
    figure,
    titled,
)
from monitor.ui.markup import in_chart
from monitor.ui.words import detector_words, watched_unit
from monitor.watch.fitted import Band
from monitor.watch.selection import Span

TITLE_PX = 30
TICKS_PX = 34
LABELLED_ALARMS = 3
INTERVAL_SD = 1.96
LIMIT_REACH = 3  # times the range of the samples in view
PALE = faint(GREY, 0.4)


def watch_figure(history: WatchHistory, zone: tzinfo) -> Figure:
    time = TimeAxis(history.span, zone)
    upper = []
    for signal in history.signals:
        upper.append(_signal_strip(signal, history, time))
        if signal.channel == history.focus and signal.expectation is not None and not history.config.rate:
            upper.append(_residual_strip(signal, signal.expectation, history, time))
    lower = _detector_strips(history, time)
    height = sum(strip.height_px + TITLE_PX for strip in upper + lower) + (TICKS_PX if lower else 0)
    # The times are written under the signals and again at the foot, as the figure may be taller than the screen.
    spikes = {"showspikes": True, "spikemode": "across", "spikethickness": 1, "spikecolor": GREY, "spikedash": "dot"}
    layout = time.layout(anchor=_numbered("y", len(upper)), **spikes)
    if lower:
        layout["xaxis2"] = {**layout["xaxis"], "anchor": _numbered("y", len(upper + lower)), "matches": "x"}
        layout["xaxis"] = {**layout["xaxis"], "title": None, "automargin": False}
    few = len(history.alarms) <= LABELLED_ALARMS  # Plotly is slow with shapes, so many are drawn on the top strip only
    traces, shapes, titles, top_px = [], [], [], height
    for number, strip in enumerate(upper + lower, 1):
        top_px -= TITLE_PX + (TICKS_PX if number == len(upper) + 1 else 0)
        x, y = "x" if number <= len(upper) else "x2", _numbered("y", number)
        domain = [(top_px - strip.height_px) / height, top_px / height]
        layout[_numbered("yaxis", number)] = {"domain": domain, "anchor": x, "fixedrange": True, **strip.axis}
        traces += [
            {"type": "scatter", "xaxis": x, "yaxis": y, **trace} for trace in strip.traces or [{"x": [], "y": []}]
        ]
        shapes += [{"xref": "paper", "x0": 0, "x1": 1, "yref": y, **shape} for shape in strip.shapes]
        shapes += [{**shape, "yref": f"{y} domain"} for shape in _alarm_shapes(history, time) if few or number == 1]
        text = "     ".join([strip.title, *strip.keys])
        place = {"x": 0, "y": domain[1], "xref": "paper", "yref": "paper", "yanchor": "bottom"}
        titles.append({"name": "title", "text": text, **place})
        top_px -= strip.height_px
    labels = (*titles, *_alarm_labels(history, time), *_version_labels(history, time))
    notes = [{"showarrow": False, "xanchor": "left", **note} for note in labels]
    margin = {"l": 64, "r": 8, "t": 2, "b": 64}
    looks = {"showlegend": False, "hovermode": "x unified", "hoversubplots": "axis", "margin": margin}
    return figure(traces, height + margin["t"] + margin["b"], shapes=shapes, annotations=notes, **looks, **layout)


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name}{number}"


def _signal_strip(signal: Signal, history: WatchHistory, time: TimeAxis) -> Strip:
    config, expectation = history.config, signal.expectation
    judged = signal.channel in config.channels
    rate = judged and config.rate and expectation is not None
    role = ", rate of change" if rate else "" if judged else ", for context"
    height_px = 70 if not judged else 190 if len(history.signals) == 1 else 130
    axis = titled(watched_unit(config, signal.unit) if rate else signal.unit or "value") | {
        "tickformat": "~g" if rate else ""
    }
    strip = Strip(f"<b>{in_chart(signal.channel)}</b>{role}", height_px, axis)
    bands = _bands(history, signal.channel)
    if expectation is not None:
        x, expected = time.x(expectation["time_us"]), expectation["expected"]
        strip.line(x, expected, "Expected", TEAL)
        strip.key("━", BLUE, "observed")
        strip.key("━", TEAL, "expected")
    for stretch, band in bands:
        if _has_fixed_level(stretch):
            strip.band(band.low, band.high, _across(stretch, time))
            strip.rule(band.level, GREY, "dot", _across(stretch, time))
        elif expectation is not None:
            own = expected.where(stretch.holds(expectation))
            strip.ribbon(x, own + band.low, own + band.high, GREY)
    if bands and (strip.shapes or strip.traces):
        strip.key("■", faint(GREY, 0.45), "nominal band")
    drawn = expectation.rename(columns={"observed": "value"}) if rate and expectation is not None else signal.good
    strip.line(time.x(drawn["time_us"]), drawn["value"], "Observed", BLUE if judged else SLATE)
    if len(signal.bad):
        # Along the foot, as a bad sample's value means nothing and may be wild.
        foot = np.full(len(signal.bad), drawn["value"].min() if len(drawn) else 0.0)
        marker = {"symbol": "x-thin", "size": 6, "line": {"color": AMBER, "width": 1.5}}
        look = {"mode": "markers", "marker": marker, "hovertemplate": "not judged", "name": "Bad quality"}
        strip.traces.append({"x": time.x(signal.bad["time_us"]), "y": foot, **look})
        strip.key("✕", AMBER, "bad quality")
    if not rate:
        _draw_limits(strip, signal)
    if not len(drawn):
        strip.keys.append("<i>no good samples in this range</i>")
    if signal is history.signals[0] and (learned := _nominal_spans(history)):
        shades = (time.shade(one.start_us, one.end_us, TEAL, 0.1) for one in learned)
        strip.shapes += [shade | {"xref": "x", "yref": "y domain"} for shade in shades]
        strip.key("■", faint(TEAL, 0.35), "learned from")
    if signal is history.signals[0] and len(history.stretches) > 1:
        starts = (time.at(one.span.start_us) for one in history.stretches[1:])
        line = {
            "type": "line",
            "xref": "x",
            "yref": "y domain",
            "y0": 0,
            "y1": 1,
            "line": {"color": VIOLET, "width": 1},
        }
        strip.shapes += [{"x0": start, "x1": start, **line} for start in starts]
        strip.key("│", VIOLET, "another model")
    if signal is history.signals[0] and any(alarm.traits.family == "process" for alarm in history.alarms):
        strip.key("┆", RED, "onset")
        strip.key("■", faint(RED, 0.35), "in alarm")
    return strip


def _draw_limits(strip: Strip, signal: Signal) -> None:
    """A limit that is far from the samples is only named, since its line would flatten them."""
    if signal.limits is None:
        return
    low, high = signal.good["value"].min(), signal.good["value"].max()
    reach = LIMIT_REACH * (high - low)
    for side, level in (("low", signal.limits.low), ("high", signal.limits.high)):
        if level is None:
            continue
        far = reach > 0 and not low - reach <= level <= high + reach
        if not far:
            strip.rule(level, RED, "dashdot")
        strip.key("╍", RED, in_chart(f"{side} limit {level:.12g} {signal.unit}".strip()) + ", off the chart" * far)


def _nominal_spans(history: WatchHistory) -> list[Span]:
    """The parts of the model's nominal data that are in view."""
    if (model := history.model) is None:
        return []
    first_us, last_us = history.span.start_us, min(history.span.end_us, model.nominal_end_us)
    clipped = ((max(one.start_us, first_us), min(one.end_us, last_us)) for one in model.selection.spans())
    return [Span(start_us=start_us, end_us=end_us) for start_us, end_us in clipped if start_us < end_us]


def _has_fixed_level(stretch: Stretch) -> bool:
    model, config = stretch.model, stretch.model.fitted.config
    return not (config.covariates or config.rate or config.is_state_space or (model.part and not model.sensor_only))


def _bands(history: WatchHistory, channel: str) -> list[tuple[Stretch, Band]]:
    return [
        (one, one.model.fitted.bands[channels.index(channel)])
        for one in history.comparable
        if channel in (channels := one.model.fitted.config.channels)
    ]


def _across(stretch: Stretch, time: TimeAxis) -> Spec:
    return {"xref": "x", "x0": time.at(stretch.span.start_us), "x1": time.at(stretch.span.end_us)}


def _residual_strip(signal: Signal, expectation: pd.DataFrame, history: WatchHistory, time: TimeAxis) -> Strip:
    """A shift is often far smaller than the swings that the model explains."""
    strip = Strip("<b>Observed less expected</b>", 90, titled(signal.unit or "value"))
    strip.line(time.x(expectation["time_us"]), expectation["observed"] - expectation["expected"], "Difference", BLUE)
    for stretch, band in _bands(history, signal.channel):
        if not _has_fixed_level(stretch):
            strip.band(band.low, band.high, _across(stretch, time))
    if strip.shapes:
        strip.key("■", faint(GREY, 0.45), "nominal band")
    return strip


def _detector_strips(history: WatchHistory, time: TimeAxis) -> list[Strip]:
    """The detector that alarms in the latest stretch leads."""
    latest_first = [one.model.fitted for one in reversed(history.stretches)]
    thresholds = (threshold for fitted in latest_first for threshold in (fitted.alarming, *fitted.thresholds))
    detectors = dict.fromkeys(one.detector for one in thresholds if one.detector in history.scores)
    strips = [_evidence_strip(detector, history, time) for detector in detectors]
    if parts := [part for one in history.stretches if (part := _alarming_scores(one, history)) is not None]:
        scores = pd.concat(parts, ignore_index=True)
        strips += [_bias_strip(masked(scores, history.comparable), history, time), _beta_strip(scores, time)]
    return strips


def _alarming_scores(stretch: Stretch, history: WatchHistory) -> pd.DataFrame | None:
    """With `telling` at 1 where the evidence is worth a look, and a bias only where it is the focus's."""
    fitted = stretch.model.fitted
    if (scores := history.scores.get(fitted.alarming.detector)) is None:
        return None
    scores, members = scores[stretch.holds(scores)], fitted.config.members
    about = members.index(history.focus) if history.focus in members else -1
    telling = (scores["statistic"] >= fitted.alarming.value / 2).astype(float)
    return scores.assign(telling=telling, bias=scores["bias"].where(scores["about"] == about))


def _in_turn(words: Iterable[str]) -> str:
    """What a figure was from stretch to stretch, such as `12, then 15`."""
    changes = [one for one, _ in groupby(words)]
    return ", then ".join(changes) if len(changes) < 3 else f"{changes[0]} … {changes[-1]}"


def _evidence_strip(detector: str, history: WatchHistory, time: TimeAxis) -> Strip:
    """On a scale of log(1 + statistic), since a lasting shift takes it thousands of times past the threshold."""
    scores = history.scores[detector]
    held = [(one, own) for one in history.stretches for own in one.model.fitted.thresholds if own.detector == detector]
    alarming = any(own == one.model.fitted.alarming for one, own in held)
    statistic = scores["statistic"].clip(lower=0)
    highest = np.nanmax([statistic.max(), *(2 * max(own.value, own.chi2) for _, own in held)])
    decades = int(np.log10(highest))
    ticks = [0, *(10.0**power for power in range(1, decades + 1, 1 + decades // (4 if alarming else 3)))]
    axis = titled("log-ratio") | {
        "range": [0, 1.05 * np.log1p(highest)],
        "tickvals": np.log1p(ticks).tolist(),
        "ticktext": [amount(tick) for tick in ticks],
    }
    words = detector_words(detector)
    title = f"<b>Evidence of a shift</b> {words}" if alarming else f"<b>Second opinion</b> {words}"
    strip = Strip(title, 90 if alarming else 56, axis)
    x, colour = time.x(scores["time_us"]), BLUE if alarming else SLATE
    strip.line(x, np.log1p(statistic), detector, colour, "%{customdata:,.1f}", customdata=statistic.to_numpy())
    for one, own in held:
        strip.rule(np.log1p(own.value), RED if own == one.model.fitted.alarming else AMBER, "dash", _across(one, time))
        strip.rule(np.log1p(own.chi2), GREY, "dot", _across(one, time))
    values = _in_turn(f"{own.value:.3g}" for _, own in held)
    strip.key("╍", RED if alarming else AMBER, f"{'alarm threshold' if alarming else 'its threshold'} {values}")
    strip.key("┈", GREY, f"χ² line {_in_turn(f'{own.chi2:.2g}' for _, own in held)}")
    return strip


def _bias_strip(scores: pd.DataFrame, history: WatchHistory, time: TimeAxis) -> Strip:
    whose = f" of {in_chart(history.focus)}" if len(history.config.channels) > 1 else ""
    strip = Strip(f"<b>Bias</b>{whose}, the estimated shift", 90, titled(history.bias_unit or "value"))
    x, bias, margin = time.x(scores["time_us"]), scores["bias"], INTERVAL_SD * scores["bias_sd"]
    strip.line(x, bias, "Bias", PALE, "%{y:+.3~g} ± %{customdata:.2~g}", customdata=margin.to_numpy())
    telling = bias.where(scores["telling"] == 1)
    strip.stress(x, telling, BLUE)
    strip.ribbon(x, telling - margin, telling + margin, BLUE)
    strip.key("━", PALE, "little evidence")
    strip.key("■", faint(BLUE, 0.4), "95% interval")
    tolerant = [one for one in history.comparable if one.model.fitted.tolerance]
    tolerances = [(one, one.model.fitted.tolerance) for one in tolerant if history.focus == history.config.channels[0]]
    if telling.notna().any():
        # Estimates from a sample or two swing widely, and would flatten the one that matters.
        widest = max((tolerance for _, tolerance in tolerances), default=0.0)
        low, high = min(telling.min(), -widest), max(telling.max(), widest)
        strip.axis["range"] = [low - 0.3 * (high - low), high + 0.3 * (high - low)]
    for one, tolerance in tolerances:
        strip.rule(tolerance, GREY, "dash", _across(one, time))
        strip.rule(-tolerance, GREY, "dash", _across(one, time))
    if tolerances:
        sizes = _in_turn(f"±{amount(tolerance, history.bias_unit)}" for _, tolerance in tolerances)
        strip.key("╍", GREY, f"tolerance {in_chart(sizes)}")
    return strip


def _beta_strip(scores: pd.DataFrame, time: TimeAxis) -> Strip:
    axis = titled("β") | {"range": [-0.05, 1.05], "tickvals": [0, 1], "tickformat": ".0%"}
    strip = Strip("<b>Chance of missing</b> a shift of that size and age", 50, axis)
    strip.keys.append("<i>not the chance that an alarm is false</i>")
    x = time.x(scores["time_us"])
    strip.line(x, scores["beta"], "β", PALE, "%{y:.1%}")
    strip.stress(x, scores["beta"].where(scores["telling"] == 1), BLUE)
    return strip


def _alarm_shapes(history: WatchHistory, time: TimeAxis) -> list[Spec]:
    shapes = []
    for alarm in history.alarms:
        colour = _colour(alarm)
        shapes.append(
            time.shade(alarm.raised_us, max(alarm.cleared_us or history.last_us, alarm.raised_us), colour, 0.1)
        )
        onset = time.at(alarm.changed_us)
        line = {"color": colour, "width": 1, "dash": "dot"}
        shapes.append({"type": "line", "x0": onset, "x1": onset, "y0": 0, "y1": 1, "line": line})
    return shapes


def _version_labels(history: WatchHistory, time: TimeAxis) -> list[Spec]:
    """For the stretches that are wide enough to hold one."""
    least_us = (history.span.end_us - history.span.start_us) / 12
    look = {"yref": "y domain", "y": 0, "yanchor": "bottom", "font": {"color": VIOLET, "size": 11}}
    return [
        {"text": f"version {one.model.version}", "x": time.at(one.span.start_us), **look}
        for one in history.stretches
        if len(history.stretches) > 1 and one.span.end_us - one.span.start_us > least_us
    ]


def _alarm_labels(history: WatchHistory, time: TimeAxis) -> list[Spec]:
    span = history.span
    labels: list[Spec] = []
    for alarm in history.alarms if len(history.alarms) <= LABELLED_ALARMS else ():
        if alarm.changed_us <= span.end_us and (alarm.cleared_us or span.end_us) >= span.start_us:
            early = alarm.changed_us < span.start_us + 0.15 * (span.end_us - span.start_us)
            across = {"x": time.at(max(alarm.changed_us, span.start_us)), "xanchor": "left" if early else "right"}
            down = {"yref": "y domain", "y": 1, "yanchor": "top", "yshift": -19 * len(labels)}
            look = {"font": {"color": "#fff", "size": 11}, "bgcolor": faint(_colour(alarm), 0.9)}
            labels.append({"text": f"{alarm.traits.label}, alarm {alarm.id}", **across, **down, **look})
    return labels


def _colour(alarm: Alarm) -> str:
    return RED if alarm.traits.family == "process" else AMBER
