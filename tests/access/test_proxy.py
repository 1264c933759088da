"""What a proxy that does the TLS needs of the server."""

import pytest


@pytest.mark.parametrize(("host", "secure"), [("monitor.example", True), ("127.0.0.1", False)])
def test_streamlits_cookie_is_secure_behind_it(guarded, host, secure):
    cookie = guarded.http.get("/_stcore/health", headers={"host": host, **guarded.tokens["viewer"]}).headers[
        "set-cookie"
    ]
    guarded.http.cookies.clear()
    assert (cookie.startswith("_streamlit_xsrf="), cookie.count("; Secure")) == (True, secure)


def test_it_is_told_not_to_hold_back_progress(guarded):
    headers = {"accept": "application/x-ndjson", **guarded.tokens["engineer"]}
    response = guarded.http.post("/api/v1/assets/load", content="no model", headers=headers)
    assert (response.headers["content-type"], response.headers["x-accel-buffering"]) == (headers["accept"], "no")
