"""Shown on every page: whether the engine runs, data arrives and is judged, and what waits for a person."""

import math
import time
from collections.abc import Iterator

import streamlit as st

from monitor.alarms.finding import moment
from monitor.core.errors import BiaswatchError
from monitor.core.plurals import counted
from monitor.engine.engine import Engine
from monitor.engine.notify.trouble_words import headline
from monitor.engine.running import running_demo, running_engine
from monitor.engine.services.site_status import SiteStatus
from monitor.store.unjudged import Unjudged
from monitor.ui.browser import mount, panel
from monitor.ui.markup import Html, badge, joined, link, message, muted, tag
from monitor.ui.widgets import actor, live
from monitor.ui.words import ago

BEAT_S = 3.0
LOST_AFTER_S = 15.0


def show_system_state(page: str) -> None:
    """A step to another view does not wait for the store: until the next beat, it keeps what was just shown."""
    view = page, st.query_params.to_dict()
    last_view, st.session_state["view"] = st.session_state.get("view"), view
    read_s, status = st.session_state.get("site-status", (-math.inf, None))
    still_good = view != last_view and time.monotonic() - read_s < BEAT_S
    with st.container(key="system-state"):
        live(_draw, BEAT_S)(iter([status if still_good else None]))


def _read_status(engine: Engine) -> SiteStatus:
    status = engine.site_status()
    st.session_state["site-status"] = time.monotonic(), status
    return status


def _draw(just_read: Iterator[SiteStatus | None]) -> None:
    engine = running_engine()
    now_us, zone = engine.clock(), engine.settings.zone
    problem = engine.problem()
    try:
        status = next(just_read, None) or _read_status(engine)
        summary, troubles = _summary(status, now_us), _troubles(engine, status, now_us)
    except BiaswatchError as error:
        summary, troubles, problem = joined(), [], problem or str(error)
    if problem:
        troubles.insert(0, message([tag("b", "Nothing is being watched: "), problem, "."], "alarm"))
    simulated = badge("Simulated plant", "info") if running_demo() else None
    panel(
        tag("div.bw-pulse", simulated, summary, muted(moment(now_us, zone, now_us)), _account(engine)),
        troubles,
        key="pulse",
    )
    mount("watchdog", "watchdog", {"time": moment(now_us, zone), "patience_s": LOST_AFTER_S})


def _account(engine: Engine) -> Html | None:
    if not engine.authenticator.is_set_up():
        return None
    user = actor()
    return tag("a", f"{user.name} · {user.role}", href="./account", title="Sign out, or change your password")


def _summary(status: SiteStatus, now_us: int) -> Html:
    waiting = badge(f"{counted(status.unacknowledged, 'incident')} to acknowledge", "alarm", "▲")
    arrival = f"Last data {ago(status.last_arrival_us, now_us)}" if status.last_arrival_us else "No live data"
    return joined(
        link(waiting, "alarms") if status.unacknowledged else None, _unjudged(status.unjudged), muted(arrival)
    )


def _unjudged(unjudged: Unjudged) -> Html | None:
    if not unjudged.any:
        return None
    return link(tag("span", badge("Not all judged", "calm", "◷"), title=unjudged.sentence), "data")


def _troubles(engine: Engine, status: SiteStatus, now_us: int) -> list[Html]:
    troubles = []
    if status.silent and status.last_arrival_us:
        since = f"Nothing has arrived since {moment(status.last_arrival_us, engine.settings.zone, now_us)}. "
        troubles.append(message([tag("b", "Data has stopped. "), since, link("See the sources", "data")], "alarm"))
    for flow in engine.inflow.flows():
        if flow.status and flow.status.state in ("retrying", "stopped"):
            why = f"{flow.source}: {flow.status.last_error or flow.status.state}. "
            troubles.append(message([tag("b", "A source is down. "), why, link("See the sources", "data")], "warning"))
    if failed := status.unjudged.sentences.get("failed"):
        which = link("See which", "fleet", state="failed")
        troubles.append(message([tag("b", f"{failed} "), "A failed watch judges nothing. ", which], "warning"))
    for kind in ("asset-model", "queue", "replays"):  # the other kinds are shown above, and sooner
        if some := [one for one in status.troubles if one.kind == kind]:
            troubles.append(message([tag("b", f"{headline(some)}. "), link("See why", "data")], "warning"))
    if failing := [status for status in engine.notifier.statuses() if status.error]:
        held = counted(sum(status.waiting for status in failing), "message")
        why = f"{held} held up for {', '.join(status.route for status in failing)}. "
        routes = link("See why", "alarms", view="notifications")
        troubles.append(message([tag("b", "Notifications are not getting through. "), why, routes], "warning"))
    return troubles
