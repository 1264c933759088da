"""The sources and notification routes that are set, and how each is doing."""

from collections.abc import Sequence

from monitor.alarms.routes import Per, Route
from monitor.core.home import SETTINGS_FILE
from monitor.core.plurals import counted, listed
from monitor.engine.engine import Engine
from monitor.engine.notify.urls import is_ping
from monitor.engine.services.configuration import Entry
from monitor.ui.data.sources import SOURCE_LOOKS
from monitor.ui.markup import Content, Html, badge, joined, muted, rows_table, tag

_ORIGINS = {"file": f"Set in {SETTINGS_FILE}", "overridden": f"Not in use: {SETTINGS_FILE} has this name too"}

_Said = tuple[Content, Content]  # what it takes, and its state


def reach(route: Route, per: Per | None) -> str:
    if is_ping(route):
        return f"No alarms; pinged every {route.heartbeat}"
    assets = "All assets" if "*" in route.assets else ", ".join(route.assets) or "No assets"
    heartbeat = f"; a heartbeat every {route.heartbeat}" if route.heartbeat else ""
    return f"{assets}; {route.priority} priority and up; a message for each {per}{heartbeat}"


def _routes(engine: Engine) -> dict[str, _Said]:
    routes, said = {route.name: route for route in engine.settings.notify}, dict[str, _Said]()
    for status in engine.notifier.statuses():
        state: Content = badge("Working" if status.sent else "No alarm sent yet", "calm", "○")
        if status.error:
            state = badge("Failing", "warning", "✕"), tag("div.bw-muted", status.error)
        if route := routes.get(status.route):
            said[route.name] = reach(route, status.per), state
    return said


def _sources(engine: Engine, entries: Sequence[Entry]) -> dict[str, _Said]:
    flows, said = {flow.source: flow for flow in engine.inflow.flows()}, dict[str, _Said]()
    for entry in (one for one in entries if one.origin != "overridden"):
        if (flow := flows.get(entry.name)) and (status := flow.status):
            detail = f"{counted(flow.stored, 'sample')} stored" if status.state == "running" else status.last_error
            paths = [path or "everything" for path in entry.settings.get("browse", ())]
            reads = listed(paths or [topic["filter"] for topic in entry.settings["topics"]], 3)
            said[entry.name] = reads, (badge(*SOURCE_LOOKS[status.state]), tag("div.bw-muted", detail))
    return said


def _address(entry: Entry) -> str:
    own = entry.settings
    return entry.service or own.get("url") or ":".join(str(part) for part in (own["host"], own["port"]) if part)


def connection_table(engine: Engine, entries: Sequence[Entry], disabled: bool) -> Html:
    """Of entries of one kind. A button's value is its verb and the entry's name."""
    are_routes = entries[0].kind == "notify"
    said, rows = _routes(engine) if are_routes else _sources(engine, entries), []
    for one in entries:
        takes, state = (None, None) if one.origin == "overridden" else said.get(one.name, (None, None))
        verbs = {"file": ["Test"], "saved": ["Test", "Change", "Remove"], "overridden": ["Remove"]}[one.origin]
        buttons = [
            joined(tag("button", verb, value=f"{verb} {one.name}", disabled=disabled or None), " ") for verb in verbs
        ]
        cells = (
            tag(
                "td.name",
                tag("b", one.name),
                tag("div.bw-muted", _ORIGINS[one.origin]) if one.origin in _ORIGINS else None,
            ),
            tag("td", muted(_address(one))),
            tag("td.note", takes),
            tag("td.note", state),
            tag("td.number", buttons),
        )
        rows.append(tag("tr", cells, data_key=f"{one.origin} {one.name}"))
    headings = ("Service", "Takes") if are_routes else ("Address", "Reads")
    return rows_table("bw-connections", ("Name", *headings, "State", ""), rows)
