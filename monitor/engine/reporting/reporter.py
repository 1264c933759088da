"""The parts that a home's reports share: tables of incidents, deeds and limits, and what was not judged."""

from collections.abc import Sequence

from monitor.alarms.finding import amount
from monitor.alarms.incident import Incident
from monitor.alarms.kinds import kinds_with
from monitor.alarms.plain_words import day_and_time, incident_sentence, without_jargon
from monitor.core.plurals import counted
from monitor.core.times import duration_us
from monitor.engine.context import Context
from monitor.engine.live.alarms import ACTIVE
from monitor.engine.notify import trouble_words
from monitor.engine.services.alarm_actions import AlarmActions
from monitor.engine.services.alarm_history import AlarmHistory
from monitor.engine.services.asset_modelling import AssetModelling
from monitor.engine.services.charts import GAP_STEPS
from monitor.engine.services.fleet import Fleet
from monitor.engine.services.limits import Limits
from monitor.engine.services.machines import Course, Machine, Machines
from monitor.engine.services.outlooks import Outlook
from monitor.reports.contents import Table
from monitor.reports.wording import VERDICTS, deed_words, notice_sentences, state_words, trend_words
from monitor.store import periods, troubles
from monitor.store.notices import NoticeFilter
from monitor.store.periods import Deed
from monitor.store.troubles import FAILURES
from monitor.watch.selection import Span

MOST_ROWS = 200  # of a table
_MOST_GAPS = 3


class Reporter:
    def __init__(self, context: Context) -> None:
        self.context, self.zone = context, context.settings.zone
        self.history, self.actions, self.fleet = AlarmHistory(context), AlarmActions(context), Fleet(context)
        self.machines, self.limits, self.models = Machines(context), Limits(context), AssetModelling(context)

    def when(self, time_us: int) -> str:
        return day_and_time(time_us, self.zone)

    def incident_table(self, incidents: Sequence[Incident], if_empty: str, named: bool, total: int = 0) -> Table:
        """With `named`, each row names its machine."""
        rows = [
            (str(one.id), one.subject * named, self.sentence(one), state_words(one), VERDICTS[one.verdict])
            for one in incidents[:MOST_ROWS]
        ]
        headings = ("Incident", "Machine", "What was found", "State", "Verdict")
        return Table(headings, rows, if_empty, max(total, len(incidents)))

    def sentence(self, incident: Incident) -> str:
        return incident_sentence(incident, self.zone)

    def deed_table(self, deeds: Sequence[Deed]) -> Table:
        rows = [
            (
                self.when(d.time_us),
                d.actor,
                deed_words(d.action),
                f"Incident {d.incident}" if d.incident else d.subject,
                d.note,
            )
            for d in deeds[-MOST_ROWS:]
        ]
        return Table(("When", "Who", "What", "About", "Note"), rows, "Nothing is on record.", len(deeds))

    def outlooks(self, machine: Machine) -> dict[str, Outlook]:
        """Of its sensors that have a trend toward a limit."""
        found = map(self.limits.outlook, self.limits.of([one.channel for one in machine.sensors]))
        return {one.channel: one for one in found if one}

    def time_left(self, machine: Machine, outlooks: Sequence[Outlook]) -> str:
        crossed = self.history.alarms(ACTIVE.changed(asset=machine.asset or None, kinds=kinds_with(is_limit=True)))
        words = {one.channel: self.outlook_words(one) for one in outlooks}
        words |= {one.channel: f"It is beyond its {one.kind} limit already." for one in crossed}
        if own := [f"{one.name}: {words[one.channel]}" for one in machine.sensors if one.channel in words]:
            return "\n".join(own)
        if self.limits.of([one.channel for one in machine.sensors]):
            return "No date can be given, since no sensor has a steady trend toward its limit."
        return "No date can be given, since no limit is set."

    def trend(self, course: Course | None) -> str | None:
        """None unless something is off, and that goes on."""
        if not (course and course.incident.active and course.departure):
            return None
        residuals = course.residuals if course.trend and course.alarm.traits.is_shift else None
        latest = None if residuals is None else float(residuals[-1])
        return trend_words(course.trend, latest, course.departure.unit)

    def outlook_words(self, outlook: Outlook) -> str:
        limit = f"its {outlook.side} limit of {amount(outlook.limit, outlook.unit)}"
        if outlook.reached:
            return f"It had reached {limit} by {self.when(outlook.as_of_us)}."
        load = " at its usual load" * outlook.at_usual_load
        return (
            f"{outlook.phrase.capitalize()}, counted from {self.when(outlook.as_of_us)}. It is likeliest to reach "
            f"{limit}{load} on {self.when(outlook.likely_us)}."
        )

    def unjudged(self, channels: Sequence[str] | None, span: Span) -> tuple[int, list[str]]:
        """How many samples of these channels, or of all, were judged in the period; and sentences on the rest."""
        passed = self.fleet.passed_over(channels or [one.name for one in self.fleet.channels()], span)
        with self.context.read() as db:
            whole, part = periods.silences(db, span, channels)
            expired_us, standing = periods.scores_from_us(db, channels), troubles.standing_troubles(db)
            gaps = periods.gaps(db, span, channels, duration_us(self.context.settings.stale_after), GAP_STEPS)
        found = [passed.sentence] * passed.any
        if passed.nominal:
            found.append(f"Taken as healthy, to learn what to expect: {counted(passed.nominal, 'sample')}.")
        if whole:
            found.append(f"No samples from this period are stored for {counted(whole, 'sensor')}.")
        if part:
            found.append(f"{counted(part, 'sensor')} sent nothing for a part of this period.")
        found += [f"There are no samples from {self.when(a)} to {self.when(b)}." for a, b in sorted(gaps[:_MOST_GAPS])]
        if len(gaps) > _MOST_GAPS:
            found.append(f"The samples have {counted(len(gaps) - _MOST_GAPS, 'shorter gap')} too.")
        if span.start_us < expired_us:
            found.append(f"Before {self.when(expired_us)}, it is no longer on record which samples were judged.")
        found += [
            f"{trouble_words.headline([one])}. {trouble_words.sentence(one, self.zone)}"
            for one in standing
            if one.kind not in FAILURES
        ]
        now = self.fleet.unjudged(channels=channels).sentences.values()
        return passed.judged, [*found, *(without_jargon(f"At present, {sentence}") for sentence in now)]

    def notices(self, asset: str, span: Span, kinds: tuple[str, ...] = ("not-judged", "unfamiliar")) -> list[str]:
        """By default, on when a machine was judged less closely or not at all."""
        wanted = NoticeFilter(asset=asset, kinds=kinds, **dict(span))
        own = [one for one in self.models.notices(wanted) if one.asset == asset] if asset else []
        return notice_sentences(((one.text, one.start_us, one.end_us) for one in own), span.start_us, span.end_us)
