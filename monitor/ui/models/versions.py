"""A watch's model versions: who made each, when, why and from which data."""

from datetime import tzinfo

import streamlit as st

from monitor.alarms.finding import moment
from monitor.engine.running import running_engine
from monitor.store.fleet import WatchStatus
from monitor.store.models import ModelVersion
from monitor.ui.address import ROWS_A_PAGE, first_row, turn_pages
from monitor.ui.markup import Content, badge, facts, link, section, table, tag
from monitor.ui.models.refit import forget_draft
from monitor.ui.models.wording import changes_in_words, level_badge, selection_in_words
from monitor.ui.widgets import action, actor, lacks, notice, show


def origin(model: ModelVersion, zone: tzinfo) -> list[tuple[str, Content]]:
    return [
        ("Fitted", f"{moment(model.created_us, zone)} by {model.created_by}"),
        ("Why", model.reason or "No reason given"),
        ("Data", f"{model.fitted.report.samples:,} samples, {selection_in_words(model.selection, zone)}"),
    ]


def list_versions(status: WatchStatus) -> None:
    engine = running_engine()
    zone, versions = engine.settings.zone, engine.models.versions(status.name)
    if not versions:
        notice("There is no version yet. The watch is still learning; to choose its data yourself, open Refit.")
    first = first_row(len(versions))
    for place, model in enumerate(versions[first : first + ROWS_A_PAGE], first):
        earlier = versions[place + 1] if place + 1 < len(versions) else None
        changes = changes_in_words(earlier.fitted.config, model.fitted.config) if earlier else ""
        in_use, distrust = model.version == status.model, model.fitted.report.distrust
        with st.container(border=True, key=f"version-{model.version}"):
            name, details, button = st.columns([1, 5, 1.3], vertical_alignment="center")
            with name:
                title = link(f"Version {model.version}", "models", channel=status.name, version=model.version)
                show(tag("h2.bw-section", title), badge("In use", "good", "✓") if in_use else None)
            with details:
                report = distrust and (level_badge("untrusted"), " ", distrust)
                show(facts([*origin(model, zone), ("Changed", changes), ("Report", report)]))
            if not in_use:
                with button:
                    activation_button(status, model.version)
    turn_pages(len(versions))
    if actions := [one for one in engine.alarm_history.actions(status.name) if one.alarm is None]:
        show(section("What was done to this watch", "Newest first"))
        rows = ((moment(one.time_us, zone), one.actor, one.action, one.note) for one in actions)
        show(table(("When", "Who", "What", "Note"), rows))


def activation_button(status: WatchStatus, version: int) -> None:
    back = version < (status.model or 0)
    st.button(
        "Roll back to this" if back else "Activate this",
        key=f"activate-{version}",
        icon=":material/history:" if back else ":material/check:",
        disabled=lacks("configure"),
        # A callback, so that what is replaced is the version that was on the screen.
        on_click=_activate,
        args=(status.name, version, status.model, "rolled back" if back else ""),
    )


def _activate(watch: str, version: int, seen: int | None, reason: str) -> None:
    with action(f"Version {version} is now in use"):
        running_engine().models.activate(watch, version, actor(), reason, replacing=seen)
        forget_draft(watch)
