"""The script that Streamlit runs: navigation, style and the state of the system around whichever page is open."""

from typing import get_args

import streamlit as st

from monitor.core.installation import APP_FOLDER
from monitor.ui.address import forget_last_change
from monitor.ui.browser import STATIC, mount
from monitor.ui.markup import PageName
from monitor.ui.system_state import show_system_state
from monitor.ui.widgets import answer_last_action, errors_shown, forget_kept

PAGES = APP_FOLDER / "pages"

st.set_page_config(page_icon=STATIC / "icon.svg", layout="wide")
pages = [st.Page(PAGES / f"{name}.py", title=name.title(), default=name == "fleet") for name in get_args(PageName)]
page = st.navigation(pages, position="top")
st.set_page_config(page_title=f"{page.title} · biaswatch")
st.logo(STATIC / "logo.svg", size="large")
st.html(STATIC / "style.css")
mount("links", "links", {})
forget_last_change()
forget_kept()
show_system_state(page.title)
with st.container(key="dialogs"):
    answer_last_action()
with errors_shown():
    page.run()
