"""The tabs of the Models page. The open one is in the URL."""

from typing import Literal

from monitor.ui.address import change_address, choices_in_address
from monitor.ui.markup import link, muted, tag
from monitor.ui.widgets import show

View = Literal["model", "refit", "versions", "asset-model", "asset-fit", "asset", "new"]
VIEWS: dict[View, str] = {
    "model": "Model",
    "refit": "Refit",
    "versions": "Versions",
    "asset-model": "Asset model",
    "asset-fit": "Refit the asset",
    "new": "New watch",
}


def open_view(view: View, watch: str) -> None:
    change_address(view=view, channel=watch, version=None)


def pick_view(watch: str) -> View:
    views: dict[View, str] = {**VIEWS, "asset": ""}
    view = (*choices_in_address("view", views), *VIEWS)[0]
    tab = "asset-fit" if view == "asset" else view
    show(
        tag(
            "nav.bw-tabs",
            (link(words, "models", current=one == tab, channel=watch, view=one) for one, words in VIEWS.items()),
        )
    )
    if view == "asset-fit":
        other = link("refit all its watches at once", "models", channel=watch, view="asset")
        show(
            muted("This fits the asset model, and backtests it. To take in groups and other watches too, ", other, ".")
        )
    elif view == "asset":
        other = link("refit the asset model alone", "models", channel=watch, view="asset-fit")
        show(muted("This refits every watch of an asset, with no backtest. To try a fit first, ", other, "."))
    return view
