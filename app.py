"""The engine, the HTTP API and the pages in one server. `biaswatch serve` runs it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import streamlit as st
from starlette.middleware import Middleware

from monitor.api import sign_in
from monitor.api.asgi import ROUTES, lifespan
from monitor.api.guard import Guard
from monitor.core.installation import PACKAGE_FOLDER
from monitor.engine.running import running_engine
from monitor.ui import browser
from monitor.ui.warm_up import warming_up


@asynccontextmanager
async def with_warm_pages(app: object) -> AsyncIterator[None]:
    async with lifespan(app):
        with warming_up(running_engine()):
            yield


app = st.App(
    PACKAGE_FOLDER / "ui" / "shell.py",
    lifespan=with_warm_pages,
    routes=[*ROUTES, *sign_in.ROUTES, *browser.ROUTES],
    middleware=[Middleware(Guard)],
)
