"""Renaming, merging, retiring and deleting channels."""

from monitor.engine.context import Context


class ChannelChanges:
    def __init__(self, context: Context) -> None:
        self._context = context
