"""Taking the user to another view."""

from monitor.ui.browser import mount
from monitor.ui.markup import Html


def follow(link: Html, instead: bool = False) -> None:
    """The browser follows the link. With `instead`, the view that it leaves is not kept for the Back button."""
    mount("follow", "follow", {"link": link, "instead": instead})
