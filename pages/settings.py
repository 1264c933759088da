"""Where does data come from, and who is told?"""

import streamlit as st

from monitor.core.home import SETTINGS_FILE
from monitor.engine.running import running_engine
from monitor.ui.markup import muted, section, tag
from monitor.ui.settings.dialogs import connections
from monitor.ui.settings.retention import retention_form
from monitor.ui.widgets import heading, lacks, notice, show

heading("Settings", "Where does data come from, and who is told?")
if lacks("connect"):
    notice("Only an admin can change or test these.")

with st.container(border=True):
    show(section("MQTT brokers", "Numbers, JSON and Sparkplug B"))
    connections("mqtt", "Add a broker")

with st.container(border=True):
    show(section("OPC UA servers", "Only ever read"))
    connections("opcua", "Add a server")

with st.container(border=True):
    show(section("Notification routes", "Mail, chat, webhooks and pagers"))
    connections("notify", "Add a route")

with st.container(border=True):
    show(section("Retention", "How long history is kept"))
    retention_form()

show(
    muted(
        "What you save here takes effect at once. Watched folders, certificate files and all other settings are in ",
        tag("code.bw-path", str(running_engine().home / SETTINGS_FILE)),
        ", which is read when the server starts, and which this page never changes.",
    )
)
