"""Reports, as downloads that may load and run nothing."""

from typing import Annotated

from monitor.api.call import Call
from monitor.api.replies import Gives, Reply
from monitor.api.wire import Nothing, Range
from monitor.engine.services.reports import SHIFT_US
from monitor.reports.style import POLICY

Report = Annotated[Reply, Gives(media_types=("text/html",))]


class AskAsset(Range):
    asset: str


def _download(document: str, name: str) -> Reply:
    headers = {
        "Content-Disposition": f'attachment; filename="{name}.html"',
        "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'; sandbox",
    }
    return Reply(document.encode(), media_type="text/html", headers=headers)


def incident(call: Call, _: Nothing) -> Report:
    return _download(call.engine.reports.incident(call.number), f"incident-{call.number}")


def asset(call: Call, asked: AskAsset) -> Report:
    stored = call.engine.reports.history(asked.asset)
    return _download(call.engine.reports.asset(asked.asset, asked.span(stored.start_us, stored.end_us)), "asset")


def handover(call: Call, asked: Range) -> Report:
    end_us = call.engine.clock() if asked.end is None else asked.end
    return _download(call.engine.reports.handover(asked.span(end_us - SHIFT_US, end_us)), "handover")
