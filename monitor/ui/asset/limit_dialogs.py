"""Setting a sensor's limits, and copying a machine's to others. Open each with `open_dialog`."""

from collections.abc import Sequence

import streamlit as st

from monitor.alarms.plain_words import own_name
from monitor.core.plurals import counted
from monitor.engine.running import running_engine
from monitor.engine.services.limits import Copied
from monitor.ui.address import place_of
from monitor.ui.asset.wording import limit_words
from monitor.ui.markup import Content, muted, table, tag
from monitor.ui.widgets import actor, done, errors_shown, notice, show
from monitor.ui.words import reading
from monitor.watch.limits import ChannelLimits

LISTED_COPIES = 10


@st.dialog("Set limits")
def set_limits(asset: str, channels: Sequence[str], chosen: str | None) -> None:
    engine = running_engine()
    name = st.selectbox(
        "Sensor", channels, place_of(chosen, channels) or 0, lambda one: own_name(one, asset), filter_mode="contains"
    )
    channel, given = engine.fleet.channel(name), engine.limits.of([name]).get(name, ChannelLimits())
    latest = (
        "" if channel.last_value is None else f"Its latest reading is {reading(channel.last_value, channel.unit)}. "
    )
    show(latest, "Leave a side empty for no limit. A limit also gives a forecast of the time left.")
    with st.form(f"limits-{channel.id}", border=False):
        left, right = st.columns(2)
        low = left.number_input("Low limit", value=given.low, format="%g", placeholder="None")
        high = right.number_input("High limit", value=given.high, format="%g", placeholder="None")
        delay = left.number_input("Delay, in samples", 1, value=given.delay, help="So many in a row raise the alarm.")
        dead_band = right.number_input(
            "Dead band",
            value=given.dead_band,
            format="%g",
            placeholder="Follows the noise",
            help="The alarm clears once the readings are back by this much.",
        )
        confirmed = st.form_submit_button("Save", type="primary")
    if confirmed:
        with errors_shown():
            engine.limits.set(name, low, high, delay, dead_band, by=actor())
            done("It has no limits now" if low is None and high is None else "Limits saved")


@st.dialog("Copy limits and roles", width="medium")
def copy_limits(asset: str) -> None:
    engine = running_engine()
    like = engine.limits.like_assets(asset)
    show("From ", tag("b", asset), ", to the sensors of the same names. A sensor with no limit here keeps its own.")
    others = [one for one in engine.fleet.assets() if one != asset]
    to_all = bool(like) and st.checkbox(f"To the {counted(len(like), 'machine')} with the same sensors", value=True)
    targets = like if to_all else st.multiselect("To", others, filter_mode="contains")
    with errors_shown():
        plans = engine.limits.copy(asset, targets, by=actor(), dry_run=True)
        changed = [plan for plan in plans if plan.limits or plan.roles]
        _list_plans([plan for plan in plans if plan.limits or plan.roles or plan.notes])
        if targets and not changed:
            notice("There is nothing to copy: they have all that is set here.", "calm")
        if st.button("Copy", type="primary", disabled=not changed):
            with st.spinner("Copying"):
                copied = engine.limits.copy(asset, targets, by=actor())
            if not (failed := [after for before, after in zip(plans, copied, strict=True) if after != before]):
                done(f"Copied to {counted(len(changed), 'machine')}")
            notice("It was copied, but not all as planned:", "caution")
            _list_plans(failed)


def _list_plans(plans: Sequence[Copied]) -> None:
    if plans:
        more = muted(f"and {len(plans) - LISTED_COPIES:,} more") if len(plans) > LISTED_COPIES else None
        show(table(("Machine", "What changes"), ((plan.asset, _changes(plan)) for plan in plans[:LISTED_COPIES])), more)


def _changes(plan: Copied) -> Content:
    given = [*((name, limit_words(own, "")) for name, own in plan.limits.items()), *plan.roles.items()]
    return [tag("div", f"{own_name(name, plan.asset)}: {what}") for name, what in given], map(muted, plan.notes)
