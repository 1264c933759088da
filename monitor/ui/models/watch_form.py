"""The form for a watch's settings: what it looks at, and when it alarms."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, get_args

import streamlit as st

from monitor.checks.shift.glr import LONGEST_WINDOW
from monitor.checks.shift.table import DETECTORS
from monitor.core.errors import InputError
from monitor.core.times import parse_duration_s
from monitor.engine.running import running_engine
from monitor.sources.batch import asset_of
from monitor.ui.markup import muted
from monitor.ui.models.draft import Draft
from monitor.ui.models.wording import changes_in_words, tolerance_in_words
from monitor.ui.state_space_form import state_space_form
from monitor.ui.steps import pick_channels, seeded
from monitor.ui.widgets import show
from monitor.watch.config import Condition, WatchConfig

Fields = dict[str, Any]

_OPERATORS = get_args(Condition.model_fields["operator"].annotation)
_KINDS = ("A steady level", "A response to inputs (state space)")
_THRESHOLDS = {"calibrated": "Calibrated to the rate", "chi2": "χ², as for a single test", "number": "A number"}


def watch_form(draft: Draft) -> bool:
    """Keeps `draft.config` up to date, and says whether it is what the form shows."""
    config, key = draft.config, draft.key
    lead = config.channels[0]
    names = [channel.name for channel in running_engine().fleet.channels()]
    names.sort(key=lambda name: asset_of(name) != asset_of(lead))
    others = [name for name in names if name != lead]
    # A refit seldom changes what is watched; a new watch starts from that.
    alarming = st.container() if draft.base else None
    with st.expander("What is watched: group, covariates, rate, state space", expanded=draft.base is None):
        kind = seeded(f"{key}-kind", _KINDS[config.is_state_space])
        if modelled := st.radio("When healthy, it has", _KINDS, key=kind, horizontal=True) == _KINDS[1]:
            start = config if config.is_state_space else config.changed(state_space={}, covariates=(), rate=False)
            chosen = state_space_form(start, names, f"{key}-state-space")
            fields = dict(chosen) if chosen else None
        else:
            fields = _level_fields(config, others, key)
    with st.expander("When it is judged: run condition and settling"):
        running = _running_fields(config, names, key)
    with alarming or st.container():
        deciding = _alarm_fields(config, key, modelled)
    if fields is None:
        return False
    deciding["false_alarm_every"] = count_or_duration(deciding["false_alarm_every"])
    deciding |= tolerance_fields(deciding["tolerance"], len(fields["channels"]))
    draft.config = config.changed(**(fields | running | deciding))
    if draft.base and (changes := changes_in_words(draft.base.fitted.config, draft.config)):
        show(muted(f"Changed from version {draft.base.version}. "), changes)
    return True


def _level_fields(config: WatchConfig, others: Sequence[str], key: str) -> Fields:
    left, right = st.columns(2)
    with left:
        why = "One watch over channels that move together. It notices a combination that is wrong, too."
        group = pick_channels("Group it with", others, seeded(f"{key}-group", list(config.channels[1:])), why)
    with right:
        why = "Load, speed or ambient temperature. Only what they leave unexplained is watched."
        covariates = pick_channels("Covariates", others, seeded(f"{key}-covariates", list(config.covariates)), why)
    rate = st.toggle("Watch the rate of change, as for a counter", key=seeded(f"{key}-rate", config.rate))
    why = "An angle that has wrapped round in the nominal data is found without this."
    is_angle = st.toggle("It is an angle, such as a heading", key=seeded(f"{key}-angle", bool(config.angle)), help=why)
    channels = (config.channels[0], *group)
    angle = (config.angle or (channels[:1] if group else True)) if is_angle else False
    if isinstance(angle, tuple):
        angle = tuple(name for name in angle if name in channels) or False
    return {
        "channels": channels,
        "covariates": covariates,
        "rate": rate,
        "angle": angle,
        "state_space": None,
        "inputs": (),
    }


def _running_fields(config: WatchConfig, names: Sequence[str], key: str) -> Fields:
    """One row more than is filled in is always offered."""
    for row, given in enumerate(config.run_while):
        if f"{key}-while-{row}" not in st.session_state:
            for part, value in (("while", given.channel), ("operator", given.operator), ("limit", given.value)):
                st.session_state[f"{key}-{part}-{row}"] = value
    shown = 0
    while f"{key}-while-{shown}" in st.session_state:
        shown += 1
    filled = [row for row in range(shown) if st.session_state[f"{key}-while-{row}"]]
    conditions = []
    for row in range(max(filled, default=-1) + 2):
        left, middle, right = st.columns([2, 1, 1])
        channel = left.selectbox(
            "And while" if row else "Only while",
            names,
            index=None,
            key=f"{key}-while-{row}",
            filter_mode="contains",
            placeholder="Add a condition" if row else "Always; or choose a channel, such as the speed",
        )
        operator = middle.selectbox("Is", _OPERATORS, key=f"{key}-operator-{row}", disabled=not channel)
        limit = right.number_input("Value", step=1.0, format="%g", key=f"{key}-limit-{row}", disabled=not channel)
        if channel:
            conditions.append({"channel": channel, "operator": operator, "value": limit})
    left, middle, right = st.columns([2, 1, 1])
    settle = left.text_input(
        "Settling time",
        key=seeded(f"{key}-settle", config.settle),
        disabled=not conditions,
        help="How long the conditions must have held before samples count, like 90s or 10min.",
    )
    max_age = middle.text_input(
        "Oldest partner sample",
        key=seeded(f"{key}-max-age", config.max_age),
        help="How long another channel's latest sample stands in for it: auto, or a duration.",
    )
    wait = right.text_input(
        "Wait for partners",
        key=seeded(f"{key}-wait", config.wait),
        help="How long a sample waits for the watch's other channels to report.",
    )
    return {"run_while": conditions, "settle": settle if conditions else "0s", "max_age": max_age.strip(), "wait": wait}


def _alarm_fields(config: WatchConfig, key: str, modelled: bool) -> Fields:
    """A state-space watch has its own tests, so `modelled` leaves the detector and method out."""
    columns = st.columns(4)
    every = columns[0].text_input(
        "One false alarm in",
        key=seeded(f"{key}-every", str(config.false_alarm_every)),
        help="A duration, like 30d, or a number of samples. Rarer false alarms mean slightly later true ones.",
    )
    tolerance = columns[1].text_input(
        "Tolerance",
        key=seeded(f"{key}-tolerance", tolerance_in_words(config)),
        help="The shift below which nothing alarms, in the channel's unit. `auto` follows the nominal data's wander. "
        "A group may have one for each channel, like `0.5; 2`.",
    )
    by_number = not isinstance(config.threshold, str)
    threshold = columns[2].selectbox(
        "Threshold",
        _THRESHOLDS,
        format_func=_THRESHOLDS.__getitem__,
        key=seeded(f"{key}-threshold", "number" if by_number else config.threshold),
        help="Only the calibrated one keeps to the rate asked for. For the others, a fit shows the rate to expect.",
    )
    fields: Fields = {"threshold": threshold, "method": "guarded"}
    if threshold == "number":
        start = seeded(f"{key}-number", config.threshold if by_number else 10.0)
        fields["threshold"] = columns[3].number_input("Alarm at", 1e-6, step=1.0, format="%g", key=start)
    elif threshold == "chi2":
        start = seeded(f"{key}-alpha", config.alpha)
        fields["alpha"] = columns[3].number_input("Significance α", 1e-12, 0.999, step=0.001, format="%g", key=start)
    if not modelled:
        with st.expander("How it decides: detector and method"):
            fields |= _detector_fields(config, key)
    return fields | {"false_alarm_every": every, "tolerance": tolerance}


def _detector_fields(config: WatchConfig, key: str) -> Fields:
    left, middle, right = st.columns([1, 1, 2], vertical_alignment="bottom")
    known = config.detector if config.detector in DETECTORS else WatchConfig.model_fields["detector"].default
    detector = left.selectbox("Detector that alarms", DETECTORS, key=seeded(f"{key}-detector", known))
    window = middle.number_input(
        "Window (samples)",
        2,
        LONGEST_WINDOW,
        key=seeded(f"{key}-window", config.window),
        help="Of `glr`. Under the paper's method, also how far back an onset may lie.",
    )
    paper = right.toggle(
        "The paper's exact method",
        key=seeded(f"{key}-paper", config.method == "paper"),
        on_change=_match_threshold,
        args=(key,),
        help="No whitening, guard or automatic tolerance, and the χ² threshold unless you give a number. "
        "Expect many more false alarms.",
    )
    return {"detector": detector, "window": window, "method": "paper" if paper else "guarded"}


def _match_threshold(key: str) -> None:
    """The paper's method has no calibrated threshold."""
    if st.session_state[f"{key}-threshold"] != "number":
        st.session_state[f"{key}-threshold"] = "chi2" if st.session_state[f"{key}-paper"] else "calibrated"


def count_or_duration(text: str) -> int | str:
    digits = text.strip().replace(",", "")
    if digits.isdecimal() and not 10 <= float(digits) <= 1e18:
        raise InputError(f'one false alarm in {text} samples cannot be set; give 10 or more, or a duration like "30d"')
    if digits.isdecimal():
        return int(digits)
    parse_duration_s(text)
    return text.strip()


def tolerance_fields(text: str, channels: int) -> Fields:
    """Semicolons part a group's, so that a decimal comma is never taken for two numbers."""
    if text.strip().lower() in ("", "auto"):
        return {"tolerance": "auto", "tolerances": ()}
    with suppress(ValueError):
        numbers = [float(part) for part in text.split(";")]
        if len(numbers) in (1, channels) and all(0 <= number < math.inf for number in numbers):
            return (
                {"tolerance": "auto", "tolerances": numbers}
                if numbers[1:]
                else {"tolerance": numbers[0], "tolerances": ()}
            )
    each = f", or {channels} of them with semicolons between" if channels > 1 else ""
    raise InputError(f'"{text}" is not a tolerance; write auto, or a number like 0.5 that is not negative{each}')
