"""Each channel's fit report: its role, its inputs, what was left out, and what the model raises on its nominal data."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

from monitor.alarms.episode import Episode
from monitor.alarms.finding import amount
from monitor.core.block import block_of
from monitor.core.plurals import counted, listed
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US, duration_in_words
from monitor.nominal.report import Finding, FitReport
from monitor.nominal.sensor.findings import habit_findings, rest_finding
from monitor.watch.asset.fit.envelope import single_model
from monitor.watch.asset.fit.nominal_data import NominalData
from monitor.watch.asset.fit.study import Study
from monitor.watch.asset.jumps import HELD_SAMPLES
from monitor.watch.asset.model import FittedAsset, Profile, View
from monitor.watch.asset.outcome import Outcome, running_alone
from monitor.watch.asset.wording import sources
from monitor.watch.fit.series import FEWEST_SAMPLES
from monitor.watch.replay import replay

UNFITTED = FitReport(
    samples=0,
    smallest_bias=math.inf,
    findings=(
        Finding(
            topic="samples",
            level="untrusted",
            text=f"It has fewer than {FEWEST_SAMPLES} usable nominal samples of running, so it is not judged.",
        ),
    ),
)

_ROLES = {
    "signal": "It is a signal: it is held to what is expected of it.",
    "driver": "It is a driver, such as load or weather: it may take any value that the other channels agree with.",
    "state": "It is a state, such as a flag or a mode: its mean is judged, and it is never stuck.",
    "counter": "It is a counter: its rate per second is judged, and its figures are rates.",
    "angle": "It is an angle.",
    "constant": "It is a constant: any lasting change raises an alarm.",
}
# Of a single watch's findings, those that say nothing about its tolerance, or about a level that is not followed.
_KEPT_TOPICS = ("samples", "constant", "resolution", "held-out", "threshold")
_NAMED_FAULTS = 3
_BLIND_SD = 3.0


def with_reports(
    asset: FittedAsset,
    readings: Sequence[Readings],
    nominal: NominalData,
    studies: Mapping[int, Study],
    when: Callable[[int], str],
) -> FittedAsset:
    """`readings` are the nominal data as it was given. Only the channels in `studies` get a new report."""
    block = block_of(dict(zip(asset.names, readings, strict=True)))
    channels, alarms = list(asset.channels), Outcome(replay(running_alone(asset), [block])).alarms
    for n, study in studies.items():
        profile = nominal.profiles[n]
        views = [view for view in asset.views if view.channel == n]
        report = (
            views[0].watch.report
            if views
            else FitReport(samples=len(nominal.series[n]), findings=(), smallest_bias=math.inf)
        )
        findings = (
            Finding(topic="role", level="ok", text=_ROLES[profile.role]),
            _inputs(asset, views),
            *habit_findings(profile.habits, readings[n]),
            *_left_out(asset, nominal, n, study, when),
            *(finding for finding in report.findings if finding.topic in _KEPT_TOPICS),
            *_sensitivity(profile, views),
            _own_alarms([alarm for alarm in alarms if alarm.watch == n], study, when),
        )
        channels[n] = channels[n].model_copy(update={"report": report.changed(findings=findings)})
    return asset.model_copy(update={"channels": tuple(channels)})


def _inputs(asset: FittedAsset, views: Sequence[View]) -> Finding:
    if not views:
        text = "No other channel explains it, and it has no level of its own to keep, so only its sensor is checked."
        return Finding(topic="inputs", level="note", text=text)
    first = sources(asset, views[0].expectations[0])
    text = f"It is expected from {first}." if first else "Nothing explains it, so it is held to its own level."
    if len(views) > 1 and not views[-1].jump:
        second = sources(asset, views[-1].expectations[0])
        also = f"expected from {second}" if second else "held to its own level"
        text += f" In case those fail with it, it is also {also}."
    return Finding(topic="inputs", level="ok", text=text)


def _left_out(
    asset: FittedAsset, nominal: NominalData, channel: int, study: Study, when: Callable[[int], str]
) -> Iterator[Finding]:
    profile = nominal.profiles[channel]
    if stopped := int((nominal.running_for_us(channel) < 0).sum()):
        witnesses = listed([asset.channels[n].name for n in asset.stop_rule.channels])
        text = f"The machine counts as stopped while there is about 0 in {witnesses}. {stopped:,} samples are left out"
        settling = f", and so are those within {duration_in_words(study.settle_us / SECOND_US)} of a start"
        yield Finding(topic="stops", level="note", text=f"{text}{settling * bool(study.settle_us)}.")
    if study.rests and profile.habits.rest_value is not None:
        yield rest_finding((profile.habits.rest_value,), study.rests / (study.rests + len(nominal.series[channel])))
    if study.earlier:
        text = (
            f"The level steps within the nominal range, at {when(study.stepped_us)}. The {study.earlier:,} samples "
            "before are left out, and the later level is fitted. If the earlier one is the healthy one, choose a "
            "range before the step."
        )
        yield Finding(topic="step", level="warning", text=text)
    if study.faulty:
        ranges = [f"from {when(first_us)} to {when(last_us)}" for first_us, last_us in sorted(study.faults_us)]
        text = (
            f"It lay far from what is expected {listed(ranges, _NAMED_FAULTS)}. That is taken for an old fault, and "
            f"those {study.faulty:,} samples are left out. If it is healthy, expect an alarm when it comes again."
        )
        yield Finding(topic="outliers", level="warning", text=text)


def _sensitivity(profile: Profile, views: Sequence[View]) -> Iterator[Finding]:
    if not views:
        yield Finding(topic="smallest-bias", level="note", text="It will notice no bias.")
        return
    first, smallest = views[0], views[0].watch.report.smallest_bias
    if drift := first.drift:
        memory = duration_in_words(drift.memory * profile.habits.period_s)
        text = (
            f"It wandered in the nominal data, so what is expected follows it slowly, over about {memory}. A change of "
            f"less than {amount(drift.speed * 86400)} a day may pass for such a drift, and then gives only a notice."
        )
        yield Finding(topic="drift", level="note", text=text)
    text = f"The smallest bias it will notice is about {amount(smallest)}."
    if single_model(first.watch).rules.ceiling:
        text += f" One of {amount(first.envelope.short)} shows within a few samples."
    if jump := next((view.jump for view in views if view.jump), 0.0):
        text += f" A sudden step shows from {amount(jump)}, and is then held for up to {HELD_SAMPLES} samples."
    if profile.role == "constant":
        text = "The smallest bias it will notice is any that lasts."
    elif blind := min(smallest, jump or math.inf) > _BLIND_SD * profile.basis.sd:
        text += (
            " That is far beyond its usual spread, so only a gross fault will show. A longer nominal range may help."
        )
    yield Finding(topic="smallest-bias", level="warning" if profile.role != "constant" and blind else "ok", text=text)


def _own_alarms(alarms: Sequence[Episode], study: Study, when: Callable[[int], str]) -> Finding:
    if not alarms:
        return Finding(
            topic="nominal-alarms", level="ok", text="On its own nominal data the model raises no alarm on it."
        )
    kinds = listed([counted(count, f"{kind} alarm") for kind, count in Counter(a.kind for a in alarms).items()])
    text = f"On its own nominal data the model raises {kinds} on it, the first at {when(alarms[0].raised_us)}."
    left_out = [(-math.inf, study.stepped_us)] * bool(study.earlier) + study.faults_us
    if all(any(first <= alarm.raised_us <= last for first, last in left_out) for alarm in alarms):
        return Finding(topic="nominal-alarms", level="note", text=f"{text} All lie in what was left out.")
    text += " If the machine was healthy then, expect such alarms again."
    return Finding(topic="nominal-alarms", level="warning", text=text)
