"""Requests that overstep each of the server's limits."""

import gzip
import io
import json
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from testbed.server import Server

MIB = 1 << 20
SAMPLES, LINES, FILE = "/api/v1/samples", "/api/v2/write?precision=s", "/api/v1/files/inspect"
HEALTHY = {"start": 0, "end": 1_800_000_000}


@dataclass(frozen=True)
class Case:
    name: str
    path: str
    body: Callable[[], bytes | Iterator[bytes]] | None
    status: int
    words: str
    gzipped: bool = False


def listed(item: bytes, count: int) -> bytes:
    return b'{"samples":[%b%b]}' % ((item + b",") * (count - 1), item)


def good_samples(count: int, first: int = 0) -> bytes:
    rows = (b'{"channel":"a","time":%d,"value":%d}' % (10**9 + n, n * n % 1009) for n in range(first, first + count))
    return b'{"samples":[%b]}' % b",".join(rows)


def gzip_of_zeros(mib: int) -> bytes:
    return gzip.compress(bytes(MIB)) * mib


def workbook(sheet: bytes, times: int = 1) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        with archive.open("xl/worksheets/sheet1.xml", "w") as part:
            part.writelines(sheet for _ in range(times))
    return packed.getvalue()


def fields(**given: object) -> Callable[[], bytes]:
    return lambda: json.dumps(given).encode()


QUICK = (
    Case("65 MiB of samples, of unstated length", SAMPLES, lambda: (bytes(MIB) for _ in range(65)), 413, "64 MiB"),
    Case("10 GiB of samples, gzipped", LINES, lambda: gzip_of_zeros(10_240), 413, "64 MiB", gzipped=True),
    Case("5 MiB to another route", "/api/v1/alarms/acknowledge", lambda: bytes(5 * MIB), 413, "4 MiB"),
    Case("JSON nested 30 million deep", SAMPLES, lambda: b"[" * 30_000_000, 400, "64 levels"),
    Case("20 million empty objects", SAMPLES, lambda: listed(b"{}", 20_000_000), 413, "1,000,000 samples"),
    Case("12 million strings", SAMPLES, lambda: listed(b'"ab"', 12_000_000), 413, "6,000,000 values"),
    Case("1,000,001 samples", SAMPLES, lambda: listed(b"0", 1_000_001), 413, "limit is 1,000,000"),
    Case("10 million lines", LINES, lambda: b"a v=1\n" * 10_000_000, 413, "limit is 1,000,000"),
    Case("15 million fields on a line", LINES, lambda: b"a " + b"v=1," * 15_000_000 + b"v=1 1", 400, "1,048,576"),
    Case(
        "A name of 60 million characters",
        SAMPLES,
        lambda: listed(b'{"channel":"%b","time":1,"value":1}' % (b"n" * 60_000_000), 1),
        200,
        "limit is 256",
    ),
    Case("A file that unpacks to 300 MiB", FILE, lambda: gzip_of_zeros(300), 400, "128 MiB"),
    Case("A JSON file of 10 million objects", FILE, lambda: b"[" + b"{},\n" * 10_000_000 + b"{}]", 413, "2,500,000"),
    Case("A sheet with one far cell", FILE, lambda: workbook(b'<c r="XFD1048576"><v>1</v></c>'), 400, "30,000,000"),
    Case("A page of 10,001", "/api/v1/alarms?limit=10001", None, 400, "10000"),
)
SLOW = (
    Case("A workbook that unpacks to 1,100 MiB", FILE, lambda: workbook(bytes(MIB), 1100), 400, "1,024 MiB"),
    Case("A million bad samples", SAMPLES, lambda: listed(b"{}", 1_000_000), 200, "must be an object"),
    Case("A million bad lines", LINES, lambda: b"not a point\n" * 1_000_000, 400, "1,000,000 rejected"),
    Case("Baseline: a million good samples", SAMPLES, lambda: good_samples(1_000_000), 200, '"stored":1000000'),
    Case("One more good sample", SAMPLES, lambda: good_samples(1, 1_000_000), 200, '"stored":1'),
    Case("A fit on 1,000,001", "/api/v1/models/fit", fields(watch="a", include=[HEALTHY]), 400, "largest_nominal"),
    Case(
        "A new watch on 1,000,001",
        "/api/v1/watches",
        fields(watch="b", settings={"channels": ["a"]}, nominal=HEALTHY),
        400,
        "largest_nominal",
    ),
    Case("A chart of 1,000,001", "/api/v1/series/signal?channel=a", None, 400, "largest_query"),
    Case(
        "A million new channels",
        LINES,
        lambda: b"".join(b"c%d v=1 1\n" % n for n in range(1_000_000)),
        400,
        "most_channels",
    ),
)


def ask(server: Server, case: Case) -> tuple[int, str]:
    headers = {"content-encoding": "gzip"} if case.gzipped else {}
    response = server.http.request(
        "POST" if case.body else "GET", case.path, content=case.body and case.body(), headers=headers
    )
    return response.status_code, response.text[:10_000]
