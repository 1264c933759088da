"""Is data coming in, and has all of it been judged?"""

from monitor.engine.running import running_engine
from monitor.ui.browser import panel
from monitor.ui.data.channel_changes import channel_changes
from monitor.ui.data.connecting import how_to_connect
from monitor.ui.data.import_list import import_list
from monitor.ui.data.sources import inflow_tiles, judging_section, rejection_table, source_table
from monitor.ui.data.upload import upload_steps
from monitor.ui.markup import message, section, tag
from monitor.ui.widgets import heading, live, show

engine = running_engine()


@live
def health() -> None:
    holdings, flows, now_us = engine.inflow.holdings(), engine.inflow.flows(), engine.clock()
    if not holdings.channels and not flows:
        advice = "No data has come in yet. Upload a file or connect a stream; each channel learns its normal by itself."
        panel(message(advice), key="holdings")
        return
    panel(inflow_tiles(holdings, engine.settings.retention, flows, now_us), key="holdings")
    panel(judging_section(engine), key="judging")
    rejections = engine.inflow.rejections()
    if flows:
        title = section("Sources", "Counted since the server started")
        panel(title, source_table(flows, rejections, now_us), key="sources")
    if rejections:
        title = tag("summary", f"Rejected samples: the latest {len(rejections):,}, and why")
        panel(tag("details", title, rejection_table(rejections, engine.settings.zone)), key="rejections")


heading("Data", "Is data coming in, and has all of it been judged?")
health()

show(section("Upload a file", "History from a logger, a historian or a spreadsheet"))
upload_steps()

import_list()
channel_changes()

show(section("Connect a stream", "For live watching"))
how_to_connect()
