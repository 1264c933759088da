"""Renaming, moving, merging, retiring and deleting a channel."""

from functools import partial

import streamlit as st

from monitor.core.plurals import listed
from monitor.engine.running import running_engine
from monitor.sources.batch import asset_of
from monitor.ui.data.confirming import confirm
from monitor.ui.markup import muted, section, tag
from monitor.ui.widgets import actor, lacks, open_dialog, show

NAMED = 20


def _new_name(label: str, present: str) -> str | None:
    name = st.text_input(label, present).strip()
    if name == present:
        show(muted("Change it and press Enter, to see what will happen."))
    return None if name == present else name


@st.dialog("Rename this channel")
def _rename(channel: str) -> None:
    if (to := _new_name("New name", channel)) is not None:
        confirm(partial(running_engine().channel_changes.rename, channel, to, actor()), "Rename", "Channel renamed")


@st.dialog("Rename its asset")
def _rename_asset(channel: str) -> None:
    if (to := _new_name("New name", asset := asset_of(channel))) is not None:
        confirm(partial(running_engine().channel_changes.rename_asset, asset, to, actor()), "Rename", "Asset renamed")


@st.dialog("Move to another asset")
def _move(channel: str) -> None:
    engine = running_engine()
    show(tag("b", channel))
    others = [asset for asset in engine.fleet.assets() if asset != asset_of(channel)]
    advice = "Choose one, or type a new name"
    if asset := st.selectbox("To the asset", others, None, placeholder=advice, accept_new_options=True):
        confirm(partial(engine.channel_changes.move, channel, asset, actor()), "Move", "Channel moved")


@st.dialog("Merge into another channel")
def _merge(channel: str) -> None:
    engine = running_engine()
    show("For one sensor that has come in under two names. ", tag("b", channel), " is the name that goes.")
    others = [one.name for one in engine.fleet.channels() if one.name != channel]
    if into := st.selectbox("Into", others, None, filter_mode="contains"):
        confirm(partial(engine.channel_changes.merge, channel, into, actor()), "Merge", "Channels merged")


@st.dialog("Retire this channel")
def _retire(channel: str) -> None:
    confirm(partial(running_engine().channel_changes.retire, channel, actor()), "Retire", "Channel retired")


@st.dialog("Bring this channel back")
def _bring_back(channel: str) -> None:
    confirm(partial(running_engine().channel_changes.bring_back, channel, actor()), "Bring back", "Channel is back")


@st.dialog("Delete this channel")
def _delete(channel: str) -> None:
    show("This cannot be undone. To keep its history, retire it instead.")
    confirm(partial(running_engine().channel_changes.delete, channel, actor()), "Delete for good", "Channel deleted")


def channel_changes() -> None:
    engine = running_engine()
    if not (names := [one.name for one in engine.fleet.channels()]):
        return
    retired = engine.channel_changes.retired()
    show(section("Change a channel", "Each change says what it will do before it does it"))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        channel = st.selectbox("Channel to change", names, None, filter_mode="contains", width=340) or ""
        dialogs = {"Rename": _rename, "Move": _move, "Merge": _merge}
        dialogs |= {"Bring back": _bring_back} if channel in retired else {"Retire": _retire}
        dialogs |= {"Delete": _delete} | ({"Rename its asset": _rename_asset} if asset_of(channel) else {})
        for label, dialog in dialogs.items():
            if st.button(f"{label}…", disabled=not channel or lacks("configure")):
                open_dialog(dialog, channel)
    if retired:
        show(muted(f"Retired: {listed(retired, NAMED)}."))
