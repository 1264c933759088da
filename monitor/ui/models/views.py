"""The tabs of the Models page. The open one is in the URL."""

from typing import Literal

from monitor.ui.address import change_address, choices_in_address
from monitor.ui.markup import link, tag
from monitor.ui.widgets import show

View = Literal["model", "refit", "versions", "asset-model", "asset-fit", "asset", "new"]
VIEWS: dict[View, str] = {
    "model": "Model",
    "refit": "Refit",
    "versions": "Versions",
    "asset-model": "Asset model",
    "asset-fit": "Fit an asset model",
    "asset": "Refit the asset",
    "new": "New watch",
}


def open_view(view: View, watch: str) -> None:
    change_address(view=view, channel=watch, version=None)


def pick_view(watch: str) -> View:
    view = (*choices_in_address("view", VIEWS), *VIEWS)[0]
    tabs = (link(words, "models", current=one == view, channel=watch, view=one) for one, words in VIEWS.items())
    show(tag("nav.bw-tabs", tabs))
    return view
