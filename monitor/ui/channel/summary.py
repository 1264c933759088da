"""A watch or an alarm in words: the headline, the reasons, and the model behind them."""

from collections.abc import Sequence
from datetime import tzinfo

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import amount, finding, moment
from monitor.alarms.incident import Shelf
from monitor.alarms.suppression import Suppression
from monitor.core.plurals import listed
from monitor.core.times import SECOND_US, duration_in_words
from monitor.store.fleet import WatchStatus
from monitor.store.machines import machine_key
from monitor.store.models import ModelVersion
from monitor.store.passed_over import PassedOver
from monitor.ui.alarms.tables import LATE, incident_link, look_of, marks, until
from monitor.ui.channel.stretches import Stretch
from monitor.ui.markup import Content, Html, Tone, facts, joined, link, message, muted, section, tag
from monitor.ui.words import VERDICTS, WATCH_LOOKS, Look, ago, chance, priority_mark, reading

LISTED_SHARES = 8


def _headline(look: Look, sentence: str, *details: Content) -> Html:
    parts = tag("p", (tag("span", detail) for detail in details if detail))
    return tag(f"div.bw-headline.{look.tone}", tag("div", look.badge, tag("strong", sentence)), parts)


def watch_headline(
    status: WatchStatus,
    alarms: list[Alarm],
    zone: tzinfo,
    now_us: int,
    learn_samples: int,
    sensor_only: bool = False,
    quieted: Suppression | Shelf | None = None,
) -> Html:
    """`alarms` are the open ones, the most urgent first."""
    look = WATCH_LOOKS[status.state]
    sentence = finding(alarms[0], zone, now_us) if alarms else _state_sentence(status, learn_samples)
    if sensor_only and status.state == "normal":
        sentence = "Its sensor works. It may take any value, so nothing else is checked"
    details: list[Content] = []
    if alarms:
        words = f"Alarm {alarms[0].id}, {alarms[0].state}: see why"
        details.append(link(words, "alarms", alarm=alarms[0].id))
        details += [incident_link(alarms[0].incident), LATE.badge if alarms[0].found_late else None]
    if quieted:
        details.append(
            tag("b", f"Calls nobody until {until(quieted.until_us, zone, now_us)}, as {quieted.set_by} chose")
        )
    if len(alarms) > 1:
        details.append(["Also: ", link(finding(alarms[1], zone, now_us), "alarms", alarm=alarms[1].id)])
    if len(alarms) > 2:
        details.append(link(f"{len(alarms) - 2:,} more open", "alarms", search=status.name))
    details.append(
        link(f"Machine: {status.asset or status.name}", "asset", asset=machine_key(status.asset, status.name))
    )
    if status.last_us is not None:
        value = "sample" if status.last_value is None else reading(status.last_value, status.unit)
        details.append(f"Latest {value} at {moment(status.last_us, zone, now_us)} ({ago(status.last_us, now_us)})")
    details.append(None if status.live else "Imported history, not fed live")
    details.append(None if status.priority == "medium" else priority_mark(status.priority))
    notes = []
    if status.note and status.note != status.distrust:
        notes.append(message(status.note[:1].upper() + status.note[1:], "calm" if look.tone == "calm" else "caution"))
    if status.distrust:
        refit = link("Refit it", "models", channel=status.name, view="refit")
        notes.append(message([tag("b", "Do not rely on this watch. "), status.distrust, " ", refit], "caution"))
    return joined(_headline(look, sentence, *details), notes)


def _state_sentence(status: WatchStatus, learn_samples: int) -> str:
    if status.state == "learning":
        return f"Learning what is normal: {min(status.learned_samples, learn_samples):,} of {learn_samples:,} samples"
    if status.state != "normal":
        return WATCH_LOOKS[status.state].meaning.rstrip(".")
    if status.statistic is None:
        return "Watching; no sample has been judged yet"
    if status.threshold and status.statistic >= status.threshold:
        return "Slightly off nominal, but within the tolerance"
    return "No shift from nominal"


def judging_in_range(status: WatchStatus, stretches: Sequence[Stretch], passed_over: PassedOver) -> Html:
    """How much of the range in view was judged, and by which versions if not by the one in use."""
    versions = list(dict.fromkeys(one.model.version for one in stretches))
    by = None
    if versions and versions != [status.model]:
        by = f"{'Versions' if versions[1:] else 'Version'} {listed([str(number) for number in versions])} judged it"
        by += f"; version {status.model} is in use now." if status.model else "."
    tone: Tone = "caution" if status.waiting else "calm"
    words = message(passed_over.sentence, tone) if passed_over.any else tag("p", passed_over.sentence)
    return tag("div.bw-prose", section("This range"), words, by and tag("p", by))


def alarm_headline(alarm: Alarm, zone: tzinfo, now_us: int) -> Html:
    seen = (
        alarm.acknowledged_us
        and f"Acknowledged by {alarm.acknowledged_by} at {moment(alarm.acknowledged_us, zone, now_us)}"
    )
    return _headline(
        look_of(alarm),
        finding(alarm, zone, now_us),
        link(alarm.watch, "channel", channel=alarm.watch),
        f"{alarm.traits.label}, raised at {moment(alarm.raised_us, zone, now_us)}",
        priority_mark(alarm.priority),
        seen or None,
        marks(alarm),
        alarm.verdict and tag("b", f"Verdict: {VERDICTS[alarm.verdict].lower()}"),
    )


def reasons(alarm: Alarm, model: ModelVersion | None) -> Html:
    """Why it alarmed, for someone who has never heard of a likelihood ratio."""
    sentences = [alarm.traits.explanation] if alarm.traits.explanation else []
    if alarm.traits.is_shift and alarm.statistic is not None and alarm.threshold is not None:
        delay = duration_in_words((alarm.raised_us - alarm.changed_us) / SECOND_US)
        when = f"{delay} after the onset" if alarm.raised_us > alarm.changed_us else "the first shifted sample"
        sentences.append(
            f"The samples fit a shifted level better than the nominal one. By {when} the evidence had reached "
            f"{amount(alarm.statistic)}, past the threshold of {amount(alarm.threshold)}."
        )
        if model:
            sentences.append(f"Healthy noise is expected to do that at most once in {_false_alarm_gap(model)}.")
    if alarm.beta is not None:
        sentences.append(f"The chance of missing a shift of that size by then (β) was {chance(alarm.beta)}.")
    notes = [tag("p", note) for note in alarm.diagnosis.notes]
    return tag("div.bw-prose", section("Why it alarmed"), tag("p", " ".join(sentences)), notes, _shares(alarm))


def _shares(alarm: Alarm) -> Html | None:
    if len(shares := sorted(alarm.diagnosis.shares, key=lambda one: -one.share)) < 2:
        return None
    rows = [
        tag(
            "div.bw-share",
            link(one.channel, "channel", channel=one.channel),
            tag("b", f"{one.share:.0%}"),
            tag("i", style=f"width:{min(max(one.share, 0), 1):.0%}"),
        )
        for one in shares[:LISTED_SHARES]
    ]
    more = muted(f"and {len(shares) - LISTED_SHARES} with less") if len(shares) > LISTED_SHARES else None
    return joined(section("Each channel's share"), rows, more)


def _false_alarm_gap(model: ModelVersion) -> str:
    seconds = model.fitted.alarming.false_alarm_every * model.fitted.period_s
    return duration_in_words(seconds) if seconds < 1e11 else "thousands of years"


def model_facts(watch: str, model: ModelVersion, unit: str, zone: tzinfo, title: str) -> Html:
    fitted, config = model.fitted, model.fitted.config
    conditions = " and ".join(map(str, config.run_while))
    pairs: tuple[tuple[str, Content], ...] = (
        ("Version", link(f"{model.version}, by {model.created_by}", "models", channel=watch, version=model.version)),
        ("Fitted", moment(model.created_us, zone)),
        ("Reason", model.reason),
        ("Learned from", f"{fitted.report.samples:,} samples"),
        ("Detector", fitted.alarming.detector),
        ("Density", None if config.is_state_space else config.density),
        ("False alarms", f"one in {_false_alarm_gap(model)}"),
        ("Tolerance", f"±{amount(fitted.tolerance, unit)}" if fitted.tolerance else "none"),
        ("Smallest shift", link(amount(fitted.report.smallest_bias, unit), "detectability", channel=watch)),
        ("Explained by", ", ".join((*config.covariates, *config.inputs))),
        ("Only while", conditions),
    )
    if part := model.part:
        whole = link(f"version {part.version}", "models", channel=watch, view="asset-model", version=part.version)
        expected = None if model.sensor_only else part.expected_from or "its own level"
        pairs = (*pairs[: 4 if model.sensor_only else None], ("Role", part.role), ("Expected from", expected))
        pairs += (("Asset model", whole),)
    warnings = [message(one.text, "caution") for one in fitted.report.findings if one.level == "warning"]
    return tag("div.bw-prose", section(title), facts(pairs), warnings)
