"""Mistakes that are made on a running server and put right, and what must hold wherever a kill cuts one off.

Each prepares its mistake, and returns the request that the kill is to fall in.
"""

import io

import pandas as pd

from testbed.server import START_US, wait_until

LATE_BATCHES = 3
_WRONG = "wrong name"


def _table(plant, numbers, offset=0.0):
    values = pd.concat([pd.DataFrame(plant.values(number), columns=plant.names) for number in numbers]) + offset
    rows = pd.RangeIndex(len(values)) + numbers[0] * plant.rows_in_batch
    table = values.set_axis(pd.to_datetime(START_US + rows * 10**6, unit="us", utc=True).rename("time"))
    table.to_parquet(content := io.BytesIO())
    return content.getvalue()


def _import(server, plant, numbers, offset=0.0):
    sent = server.http.post("/api/v1/files/import?name=x.parquet&replace=true", content=_table(plant, numbers, offset))
    assert sent.is_success, sent.text
    return sent.json()["id"]


def replay(server, plant, batches):
    """The next batches come last first. An import of nothing but repeats waits until they have been judged."""
    for number in reversed(range(batches, batches + LATE_BATCHES)):
        plant.send(server, number).raise_for_status()
    return lambda: _import(server, plant, [batches])


def undo(server, plant, batches):
    """A file of wrong values replaces the last batch, and runs on for three more."""
    number = _import(server, plant, range(batches - 1, batches + 3), offset=50)
    return lambda: server.post(f"/api/v1/imports/{number}/undo")


def rename(server, plant, batches):
    if batches % 2:
        return lambda: server.post("/api/v1/assets/rename", asset=plant.names[0].partition("/")[0], to=_WRONG)
    return lambda: server.post("/api/v1/channels/rename", channel=plant.names[3], to=f"{plant.names[3]} {_WRONG}")


def put_right(server, plant, batches):
    """Returns how many signs there were of a change that was half done. `batches` have been sent."""
    channels, imports = server.get("/api/v1/channels"), server.get("/api/v1/imports")
    names = {one["name"] for one in channels}
    imported = sum(one["stored"] for one in imports)
    wrong = sorted(names - {*plant.names})
    signs = [
        sum(one["samples"] for one in channels) != batches * plant.rows_in_batch * len(plant.names) + imported,
        names != {one["name"] for one in server.get("/api/v1/watches")},
        not names.issuperset(one["channel"] for one in server.get("/api/v1/alarms", limit=10_000)),
        len(wrong) not in (0, 1, 4),
    ]
    if wrong[1:]:
        server.post("/api/v1/assets/rename", asset=_WRONG, to=plant.names[0].partition("/")[0])
    elif wrong:
        server.post("/api/v1/channels/rename", channel=wrong[0], to=plant.names[3])
    for one in imports:
        server.post(f"/api/v1/imports/{one['id']}/undo")
    wait_until(lambda: not any(map(server.get("/api/v1/status")["unjudged"].get, ("waiting", "again"))), 120)
    return sum(signs)
