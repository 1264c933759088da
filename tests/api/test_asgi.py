import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx

from monitor.api import asgi
from monitor.api.guard import Guard
from monitor.engine.engine import Engine
from monitor.engine.running import running


def ask(path, lines=None, api=None):
    async def send():
        transport = httpx.ASGITransport(Guard(api or asgi.Api()))
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as http:
            return await http.request("POST" if lines else "GET", path, content=lines)

    with ThreadPoolExecutor() as pool:
        return pool.submit(asyncio.run, send()).result()


def test_a_stopped_engine_asks_senders_to_try_again(tmp_path):
    with Engine(tmp_path) as engine, running(engine):
        assert ask("/healthz").status_code == 200
    with running(engine):
        for response in (ask("/healthz"), ask("/api/v2/write", "a v=1")):
            assert (response.status_code, response.headers["retry-after"]) == (503, "5")


def test_senders_are_held_off_under_overload_but_operators_are_not(tmp_path, monkeypatch):
    monkeypatch.setattr(asgi, "MOST_SENDERS", 1)
    monkeypatch.setattr(asgi, "MOST_HELD_BYTES", 15)
    tight = asgi.Api()
    monkeypatch.setattr(asgi, "MOST_SENDERS", 0)
    with Engine(tmp_path) as engine, running(engine):
        bodies = ["a v=1 1000", "a v=1 2000\na v=1 3000", "a v=1 4000"]
        assert [ask("/api/v2/write", body, tight).status_code for body in bodies] == [204, 503, 204]
        assert ask("/api/v2/write", "a v=1", asgi.Api()).status_code == 503
        assert ask("/api/v1/channels", api=asgi.Api()).json()[0]["samples"] == 2


def test_samples_that_wait_too_long_are_refused_and_none_is_lost_or_stored_twice(tmp_path, monkeypatch):
    monkeypatch.setitem(asgi._THREADS, "samples", 2)
    monkeypatch.setattr(asgi, "LONGEST_WAIT_S", 0.2)
    busy, freed = threading.Event(), threading.Event()
    bodies = [f"pump{n} flow=1,heat=2 1000" for n in range(6)]

    async def overload(engine):
        transport = httpx.ASGITransport(Guard(asgi.Api()))
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as http:
            sent = [asyncio.create_task(http.post("/api/v2/write", content=body)) for body in bodies]
            answers = asyncio.as_completed(sent)
            early = [await next(answers) for _ in range(4)]
            assert {(one.status_code, one.headers["retry-after"]) for one in early} == {(503, "5")}
            assert (await http.get("/api/v1/channels")).json() == []
            assert engine.inflow.backlog().refused_us
            freed.set()
            late = [await answer for answer in answers]
            late += [await http.post("/api/v2/write", content=one.request.content) for one in early]
            return [(one.status_code, one.headers["biaswatch-stored"]) for one in late]

    with Engine(tmp_path) as engine, running(engine), ThreadPoolExecutor() as pool:
        pool.submit(engine._context.write, lambda *_: (busy.set(), freed.wait(60)))
        busy.wait(60)
        assert pool.submit(asyncio.run, overload(engine)).result() == [(204, "2")] * 6
        assert engine.inflow.holdings().samples == 12
