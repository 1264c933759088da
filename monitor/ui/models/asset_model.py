"""An asset's model on the Models page: its channels, its notices and its versions."""

from collections.abc import Collection

import streamlit as st

from monitor.alarms.finding import amount, moment
from monitor.core.plurals import counted, listed
from monitor.engine.running import running_engine
from monitor.engine.services.asset_modelling import NO_MODEL, AssetStatus
from monitor.store.assets import AssetVersion
from monitor.store.notices import NoticeFilter
from monitor.ui.address import ROWS_A_PAGE, first_row, number_in_address, turn_pages
from monitor.ui.markup import Content, Html, badge, facts, link, muted, section, table, tag
from monitor.ui.models.wording import level_badge, selection_in_words, worst_level
from monitor.ui.widgets import action, actor, empty_page, lacks, notice, show
from monitor.watch.asset.model import FittedAsset
from monitor.watch.asset.wording import sources

LISTED_NOTICES = 10
_KINDS = {"unfamiliar": "Unfamiliar", "drift": "Drift", "not-judged": "Not judged"}


def asset_status(asset: str) -> AssetStatus | None:
    """Says so on the page if the watch belongs to no asset."""
    if not asset:
        empty_page(
            "This watch belongs to no asset", "A channel named like pump-3/vibration belongs to the asset pump-3."
        )
        return None
    return running_engine().asset_models.status(asset)


def show_asset_model(watch: str, asset: str) -> None:
    if not (status := asset_status(asset)):
        return
    engine, refit = running_engine(), link("Fit one on a healthy range", "models", channel=watch, view="asset-fit")
    if status.note:
        notice(status.note)
    if number := number_in_address("version") or status.model:
        version, fitted = engine.asset_models.version(asset, number)
        judged = status.judged if number == status.model else version.watches
        show(section(f"The model of {asset}", f"Version {number}{'' if number == status.model else ', not in use'}"))
        show(channel_table(fitted, judged, version.recipe.roles))
        if number == status.model and status.alone:
            show(muted(f"Watched by a model of their own: {listed(status.alone, 10)}."))
    elif status.learning:
        samples = f"{engine.settings.learn_samples:,}"
        empty_page("This asset is learning its model", (f"That takes {samples} samples of its channels. ", refit, "."))
    else:
        empty_page("This asset has no asset model", ("Each of its channels is watched alone. ", refit, "."))
    _list_notices(asset)
    _list_versions(watch, status)


def channel_table(fitted: FittedAsset, judged: Collection[str], set_roles: Collection[str]) -> Html:
    rows: list[tuple[Content, ...]] = []
    first_views, fleet = fitted.first_views, running_engine().fleet
    for n, channel in enumerate(fitted.channels):
        name, profile, report = channel.name, channel.profile, channel.report
        role = profile and f"{profile.role}{', as set' * (name in set_roles)}"
        view = fitted.views[first_views[n]] if n in first_views else None
        unit = fleet.channel(name).unit + "/s" * bool(profile and profile.role == "counter")
        if name not in judged:
            cells: tuple[Content, ...] = (muted("Only an input of the others"), None, None, None)
        else:
            doubts = [tag("div", one.text) for one in report.findings if one.level in ("warning", "untrusted")]
            expected = (
                (sources(fitted, view.expectations[0]) or "Its own level") if view else "Only its sensor is checked"
            )
            cells = (expected, view and amount(report.smallest_bias, unit), level_badge(worst_level(report)), doubts)
        rows.append((link(name, "models", channel=name), role, *cells))
    return table(("Channel", "Role", "Expected from", "Smallest shift noticed", "Fit report", "Remarks"), rows)


def _list_notices(asset: str) -> None:
    engine = running_engine()
    zone = engine.settings.zone
    if notices := engine.asset_models.notices(NoticeFilter(asset=asset), LISTED_NOTICES):
        rows = (
            (
                _KINDS[n.kind],
                moment(n.start_us, zone),
                "Goes on" if n.end_us is None else moment(n.end_us, zone),
                n.text,
            )
            for n in notices
        )
        show(section("Latest notices", "Worth knowing; they wake nobody"), table(("Kind", "From", "To", "What"), rows))


def _list_versions(watch: str, status: AssetStatus) -> None:
    if not (versions := running_engine().asset_models.versions(status.name)):
        return
    show(section("Versions", "Newest first"))
    first = first_row(len(versions))
    for version in versions[first : first + ROWS_A_PAGE]:
        number, in_use = version.version, version.version == status.model
        with st.container(border=True, key=f"asset-version-{number}"):
            name, details, button = st.columns([1, 5, 1.3], vertical_alignment="center")
            with name:
                title = link(f"Version {number}", "models", channel=watch, view="asset-model", version=number)
                show(tag("h2.bw-section", title), badge("In use", "good", "✓") if in_use else None)
            with details:
                show(facts(_origin(version)))
            if not in_use:
                with button:
                    _activation_button(
                        "Roll back to this" if number < (status.model or 0) else "Activate this", status, number
                    )
    turn_pages(len(versions))
    if status.model:
        _activation_button("Watch each channel alone instead", status, NO_MODEL)


def _origin(version: AssetVersion) -> list[tuple[str, Content]]:
    zone, rate = running_engine().settings.zone, version.recipe.settings.false_alarm_every
    return [
        ("Fitted", f"{moment(version.created_us, zone)} by {version.created_by}"),
        ("Why", version.reason or "No reason given"),
        ("Data", selection_in_words(version.selection, zone)),
        ("On other data", ", ".join(version.refitted)),
        ("One false alarm in", rate if isinstance(rate, str) else counted(rate, "row")),
    ]


def _activation_button(label: str, status: AssetStatus, version: int) -> None:
    # A callback, so that what is replaced is the version that was on the screen.
    asked = (status.name, version, status.model)
    st.button(label, key=f"activate-asset-{version}", disabled=lacks("configure"), on_click=_activate, args=asked)


def _activate(asset: str, version: int, seen: int | None) -> None:
    with action(f"Version {version} is now in use" if version else "Each channel is now watched alone"):
        reason = "rolled back" if 0 < version < (seen or 0) else ""
        running_engine().asset_models.activate(asset, version, actor(), reason, replacing=seen)
