"""What runs in the browser: panels and charts that are updated in place, so that a refresh disturbs nothing."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import plotly
import streamlit as st
from starlette.requests import Request
from starlette.responses import FileResponse
from starlette.routing import Route

from monitor.ui.chart_style import Figure
from monitor.ui.markup import Content, joined
from monitor.watch.selection import Span

STATIC = Path(__file__).with_name("static")
_PLOTLY_URL = f"ui/plotly-{plotly.__version__}.js"


def _plotly_script(request: Request) -> FileResponse:
    path = str(files("plotly") / "package_data" / "plotly.min.js")
    return FileResponse(path, media_type="text/javascript", headers={"Cache-Control": "max-age=31536000, immutable"})


ROUTES = [Route(f"/{_PLOTLY_URL}", _plotly_script)]


@cache
def static_text(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


def mount(script: str, key: str, data: dict[str, Any], **callbacks: Any) -> Any:
    component = st.components.v2.component(f"biaswatch_{script}", js=static_text(f"{script}.js"), isolate_styles=False)
    return component(key=key, data={"plotly": _PLOTLY_URL, **data}, **callbacks)


def panel(*contents: Content, key: str) -> str | None:
    """Like `st.html`, but a redraw keeps the focus, selected text and ticks. Returns a pressed button's value."""
    data = {"html": joined(*contents), "round": _round(key)}
    pressed: str | None = mount(
        "panel", key, data, on_ticked_change=lambda: None, on_pressed_change=lambda: None
    ).pressed
    return pressed


def ticked(key: str) -> list[str]:
    """The values of the ticked check boxes in a panel."""
    state = (st.session_state.get(key) or {}).get("ticked") or {}
    return list(state["values"]) if state.get("round") == _round(key) else []


def untick(key: str) -> None:
    st.session_state[f"{key}-round"] = _round(key) + 1


def _round(key: str) -> int:
    return int(st.session_state.get(f"{key}-round", 0))


def chart(
    figure: Figure,
    key: str,
    alt: str,
    on_zoom: Callable[[Span | None], None] | None = None,
    on_select: Callable[[Span], None] | None = None,
) -> None:
    """Draw a figure in the page's theme. The callbacks are for a figure on a `TimeAxis`.

    A drag calls `on_select` if there is one, and else zooms and calls `on_zoom`; a double click calls `on_zoom(None)`.
    """

    def dragged() -> None:
        if not (event := st.session_state[key].get("dragged")):
            return
        span = Span(start_us=int(min(event["range"])), end_us=int(max(event["range"]))) if event["range"] else None
        if event["kind"] == "select" and on_select and span:
            on_select(span)
        elif event["kind"] == "zoom" and on_zoom:
            on_zoom(span)

    data = {"figure": figure.json, "alt": alt, "zooms": bool(on_zoom), "selects": bool(on_select)}
    mount("chart", key, data, on_dragged_change=dragged)
