"""HTML in which users' text stays text."""

from collections.abc import Iterable
from html import escape

_WITHOUT_END = ("input", "meta")


class Html(str):
    """Markup that is known to be safe. Any other string is escaped on its way into a tag."""


Content = str | None | Iterable["Content"]


def joined(*contents: Content) -> Html:
    parts = []
    for content in contents:
        if isinstance(content, str):
            parts.append(content if isinstance(content, Html) else escape(content))
        elif content is not None:
            parts.append(joined(*content))
    return Html("".join(parts))


def tag(name: str, /, *contents: Content, **attributes: object) -> Html:
    """`name` may carry classes, as in `td.number`. In an attribute's name, `_` stands for `-`."""
    name, *classes = name.split(".")
    given = {"class": " ".join(classes) or None, **attributes}
    written = "".join(
        f' {key.replace("_", "-")}="{escape(str(value))}"' for key, value in given.items() if value is not None
    )
    return Html(f"<{name}{written}>" if name in _WITHOUT_END else f"<{name}{written}>{joined(*contents)}</{name}>")
