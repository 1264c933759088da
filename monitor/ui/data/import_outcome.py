"""What an import stored, left out and found."""

from dataclasses import dataclass

import streamlit as st

from monitor.alarms.finding import moment
from monitor.core.plurals import counted
from monitor.engine.running import running_engine
from monitor.engine.services.importing import ImportReport
from monitor.sources.batch import Rejection, asset_of
from monitor.store.alarms import AlarmFilter
from monitor.store.passed_over import PassedOver
from monitor.ui.data.file_options_form import with_labels
from monitor.ui.data.import_list import undo_button
from monitor.ui.markup import Content, Html, link, message, muted, section, table
from monitor.ui.widgets import show
from monitor.watch.selection import Span

MOST_LISTED = 12
_LAST_IMPORT = "last-import"


@dataclass(frozen=True)
class Outcome:
    report: ImportReport
    file_name: str
    span: Span  # the file's
    passed_over: PassedOver  # of its channels, in that span
    refused: int  # samples that the file reader passed, and the store did not take

    @property
    def assets(self) -> list[str]:
        return sorted(set(map(asset_of, self.report.channels)))

    @property
    def answer(self) -> Html | None:
        """A link to the one machine's page, unless something is left to put right beside the upload."""
        if len(self.assets) != 1 or not self.assets[0] or self.refused or "learning" in self.report.unjudged:
            return None
        return link(self.assets[0], "asset", asset=self.assets[0])


def show_rejections(rejections: list[Rejection], total: int, label: str) -> None:
    if rejections:
        with st.expander(label if total <= len(rejections) else f"{label} (the first {len(rejections)} of {total:,})"):
            rows = sorted(rejections, key=lambda one: one.index)
            show(table(("Line", "Channel", "Why"), ((str(one.index), one.channel, one.reason) for one in rows)))


def summary(outcome: Outcome) -> Html:
    """Never green: that would be an all-clear, which is for the machine's state to give."""
    report, passed = outcome.report, outcome.passed_over
    parts = [f"Stored {counted(report.stored, 'sample')} of {counted(len(report.channels), 'channel')}"]
    counts = {"replaced": report.replaced, "were there already": report.duplicates, "rejected": report.rejected}
    parts += [f"{count:,} {words}" for words, count in counts.items() if count]
    sentences = [f"Imported {outcome.file_name}.", f"{'; '.join(parts)}.", passed.sentence]
    if report.alarms or passed.judged:
        sentences.append(
            f"What was judged raised {counted(report.alarms, 'alarm') if report.alarms else 'no new alarm'}."
        )
    doubtful = report.unjudged or report.rejected or passed.any or not passed.judged
    return message(" ".join(sentences), "caution" if doubtful else "calm")


def show_import(outcome: Outcome) -> None:
    """On the Data page."""
    if _show_counts(outcome):
        show(_findings(outcome))


def keep_for_asset_page(outcome: Outcome) -> None:
    st.session_state[_LAST_IMPORT] = outcome


def show_last_import(asset: str | None) -> None:
    """On the Asset page: the outcome of the upload that led there, until it is dismissed or undone."""
    outcome: Outcome | None = st.session_state.get(_LAST_IMPORT)
    if outcome and outcome.assets == [asset]:
        _show_counts(outcome, dismissible=True)


def _show_counts(outcome: Outcome, dismissible: bool = False) -> bool:
    """Returns whether the import still stands."""
    engine, report = running_engine(), outcome.report
    if engine.imports.find(report.id).state == "undone":
        show(message(f"The import of {outcome.file_name} has been undone.", "calm"))
        return False
    with st.container(horizontal=True, vertical_alignment="center", key="import-outcome"):
        show(summary(outcome))
        if report.stored or report.replaced:
            undo_button(report.id)
        if dismissible:
            st.button("Dismiss", on_click=st.session_state.pop, args=(_LAST_IMPORT, None))
    if report.notes:
        show(message(with_labels(note), "caution") for note in report.notes)
    show_rejections(report.first_rejections, report.rejected, "What was rejected, line by line")
    return True


def _findings(outcome: Outcome) -> Content:
    """The incidents in the file's time, by onset: the earliest is the likeliest to be where the trouble began."""
    engine = running_engine()
    zone, channels, assets = engine.settings.zone, set(outcome.report.channels), outcome.assets
    wanted = AlarmFilter(asset=assets[0] or None if len(assets) == 1 else None, **dict(outcome.span))
    incidents = [one for one in engine.alarm_history.incidents(wanted) if channels.intersection(one.alarmed)]
    incidents.sort(key=lambda one: (one.changed_us, one.id))
    rows = [
        (
            moment(one.changed_us, zone),
            one.asset and link(one.asset, "asset", asset=one.asset),
            link(one.finding(zone), "incident", id=one.id),
        )
        for one in incidents[:MOST_LISTED]
    ]
    title = section(counted(len(incidents), "incident"), "earliest first")
    more = muted(f"And {len(incidents) - len(rows):,} later. ") if incidents[MOST_LISTED:] else None
    onward = link("See the machine", "asset", asset=assets[0]) if wanted.asset else link("See the fleet", "fleet")
    return (title, table(("Since", "Machine", "Finding"), rows)) if rows else None, more, onward
