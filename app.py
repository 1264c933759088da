"""The engine, the HTTP API and the pages in one server. `biaswatch serve` runs it."""

import streamlit as st
from starlette.middleware import Middleware

from monitor.api import sign_in
from monitor.api.asgi import ROUTES, lifespan
from monitor.api.guard import Guard
from monitor.core.installation import PACKAGE_FOLDER
from monitor.ui import browser

app = st.App(
    PACKAGE_FOLDER / "ui" / "shell.py",
    lifespan=lifespan,
    routes=[*ROUTES, *sign_in.ROUTES, *browser.ROUTES],
    middleware=[Middleware(Guard)],
)
