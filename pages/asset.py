"""Asset: what is this machine doing?"""

import streamlit as st

from monitor.engine.running import running_engine
from monitor.store.alarms import AlarmFilter
from monitor.ui import address
from monitor.ui.alarms.incidents import show_incidents
from monitor.ui.widgets import heading

with st.container(horizontal=True, vertical_alignment="center"):
    heading("Asset", "What is this machine doing?")
    asset = address.pick_asset(running_engine().fleet.assets())
show_incidents(AlarmFilter(asset=asset))
