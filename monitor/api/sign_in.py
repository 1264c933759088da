"""The sign-in and account pages. They are plain forms, since nothing of the dashboard is sent to a stranger."""

import re
from collections.abc import Callable
from functools import cache, partial
from html import escape
from pathlib import Path
from string import Template
from urllib.parse import parse_qsl

from anyio import CapacityLimiter, to_thread
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from monitor.api.bodies import read_body
from monitor.api.guard import ACTOR, SIGN_IN
from monitor.api.replies import refusal
from monitor.core.errors import BiaswatchError, InputError, UnavailableError
from monitor.engine.access.passwords import SHORTEST_PASSWORD
from monitor.engine.running import running_engine

LARGEST_FORM = 32 << 10
MOST_WAITING = 20  # for their password to be checked
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")  # to a browser, //x and /\x are other sites

_checking = CapacityLimiter(1)


@cache
def _template() -> Template:
    return Template(Path(__file__).with_name("form_page.html").read_text("utf-8"))


def _page(title: str, content: str, error: BiaswatchError | None) -> Response:
    words = escape(str(error)[:1].upper() + str(error)[1:])
    html = _template().substitute(title=title, alert=f'<p role="alert">{words}.</p>' if error else "", content=content)
    reply = refusal(error) if error else None
    headers = {**(reply.headers if reply else {}), "Cache-Control": "no-store"}
    return HTMLResponse(html, reply.status if reply else 200, headers)


def _field(label: str, name: str, autocomplete: str, more: str = 'type="password"') -> str:
    return f'<label>{label}<input name="{name}" autocomplete="{autocomplete}" required {more}></label>'


async def _form(request: Request) -> dict[str, str]:
    pieces: list[bytes] = []
    try:
        await read_body(request, LARGEST_FORM, pieces.append)
    except ClientDisconnect:
        raise InputError("the form was cut short") from None
    return dict(parse_qsl(b"".join(pieces).decode(errors="replace")))


async def _signed_in(request: Request, check: Callable[[str], str], then: str) -> Response:
    """`check` takes the client's address, and gives the cookie's value."""
    if _checking.statistics().tasks_waiting >= MOST_WAITING:
        raise UnavailableError("many are signing in at once; try again shortly")
    key = await to_thread.run_sync(check, request.client.host if request.client else "", limiter=_checking)
    authenticator, response = running_engine().authenticator, RedirectResponse(then, 303)
    response.set_cookie(authenticator.cookie_name, key, authenticator.sign_in_lasts_s, httponly=True)
    return response


async def sign_in(request: Request) -> Response:
    authenticator, wanted = running_engine().authenticator, request.query_params.get("next", "")
    then = wanted if _OWN_PATH.fullmatch(wanted) else "/"
    if not authenticator.is_set_up():
        return RedirectResponse(then, 303)
    name, error = "", None
    if request.method == "POST":
        try:
            form = await _form(request)
            name = form.get("name", "")
            return await _signed_in(request, partial(authenticator.sign_in, name, form.get("password", "")), then)
        except BiaswatchError as refused:
            error = refused
    fields = _field("Name", "name", "username", f'value="{escape(name)}" autocapitalize="none" autofocus')
    fields += _field("Password", "password", "current-password")
    return _page("Sign in", f'<form method="post">{fields}<button>Sign in</button></form>', error)


async def sign_out(request: Request) -> Response:
    authenticator = running_engine().authenticator
    await to_thread.run_sync(authenticator.sign_out, request.headers)
    response = RedirectResponse(SIGN_IN, 303)
    response.delete_cookie(authenticator.cookie_name)
    return response


async def account(request: Request) -> Response:
    authenticator, actor, error = running_engine().authenticator, request.scope[ACTOR], None
    if not authenticator.is_set_up():
        return RedirectResponse("/", 303)
    if request.method == "POST":
        try:
            form = await _form(request)
            if form.get("new") != form.get("again"):
                raise InputError("the two new passwords differ")
            change = partial(authenticator.change_password, actor.name, form.get("old", ""), form.get("new", ""))
            return await _signed_in(request, change, "/account?changed")
        except BiaswatchError as refused:
            error = refused
    changed = "changed" in request.query_params and not error
    content = (
        f'<p>Signed in as <b>{escape(actor.name)}</b>, {actor.role}. <a href="/">Back to the dashboard</a></p>'
        + '<p role="status">The password is changed, and your other browsers are signed out.</p>' * changed
        + '<form method="post" action="/sign-out"><button>Sign out</button></form>'
        + '<h2>Change your password</h2><form method="post" action="/account">'
        + _field("Present password", "old", "current-password")
        + _field(f"New password, of at least {SHORTEST_PASSWORD} characters", "new", "new-password")
        + _field("The new one again", "again", "new-password")
        + "<button>Change it</button></form>"
    )
    return _page("Your account", content, error)


ROUTES = [
    Route(SIGN_IN, sign_in, methods=["GET", "POST"]),
    Route("/sign-out", sign_out, methods=["POST"]),
    Route("/account", account, methods=["GET", "POST"]),
]
