import contextlib
import csv
import io
import random
from datetime import UTC, datetime, timedelta

import pytest

from monitor.core.errors import InputError
from monitor.sources.files import encoding
from tests.sources.files.test_layouts import LAYOUTS

NAMES = ["Flow", "Öldruck", "Motor 2", "TT-101", "level, tank", 'pipe 3"', "Vibration_RMS"]
TIME_SPELLINGS = [
    datetime.isoformat,
    *(
        f"{{:{form}}}".format
        for form in ("%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %X")
    ),
    lambda moment: f"{moment.timestamp():.0f}",
    lambda moment: f"{moment.timestamp() * 1000:.0f}",
]


def random_file(rng):
    """A table in a random dialect, and the samples that it holds."""
    names = rng.sample(NAMES, rng.randint(1, 4))
    start = datetime(2024, rng.randint(1, 12), rng.randint(13, 28), rng.randrange(24), tzinfo=UTC)
    step = timedelta(seconds=rng.choice([1, 7, 60, 600]))
    moments = [start + at * step for at in range(rng.randint(3, 120))]
    cells = {
        (moment, name): None if at > 1 and rng.random() < 0.05 else round(rng.gauss(0, 10 ** NAMES.index(name)), 2)
        for at, moment in enumerate(moments)
        for name in names
    }
    spell_time, marks = rng.choice(TIME_SPELLINGS), rng.choice([",.", ".,", " ,"])
    form, absent = rng.choice([".2f", ",.2f", ".12e"]), rng.choice(["", "NaN", "n/a"])

    def spell(value):
        return absent if value is None else format(value, form).translate(str.maketrans(",.", marks))

    if rng.random() < 0.3:
        header, rows = ["Time", "Tag", "Value"], [[spell_time(m), name, spell(v)] for (m, name), v in cells.items()]
    else:
        header, rows = ["Time", *names], [[spell_time(m), *(spell(cells[m, name]) for name in names)] for m in moments]
    rows = rng.choice([rows, rows[::-1], rng.sample(rows, len(rows))])
    order = rng.sample(range(len(header)), len(header))
    above = rng.choice([[], [["Export"], []], [["Site", "North"], ["Rows", len(rows)], []]])
    below = rng.choice([[], [[], ["End of data"]]])
    dialect = {"delimiter": rng.choice(",;\t|"), "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])}
    writer = csv.writer(text := io.StringIO(), lineterminator=rng.choice(["\n", "\r\n", "\r"]), **dialect)
    writer.writerows([*above, *([row[at] for at in order] for row in [header, *rows]), *below])
    samples = [(name, f"{m:%Y-%m-%dT%H:%M:%SZ}", value) for (m, name), value in cells.items() if value is not None]
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), samples


@pytest.mark.parametrize("seed", range(4))
def test_a_table_in_a_random_dialect_reads_back_the_same(load, monkeypatch, seed):
    rng = random.Random(seed)
    for _ in range(40):
        monkeypatch.setattr(encoding, "BLOCK_BYTES", rng.choice([3001, 1 << 20]))
        content, samples = random_file(rng)
        loaded = load(content)
        assert sorted(loaded.samples) == sorted(samples), content[:400]
        assert loaded.rejected == []


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 12)):
        at = rng.randrange(len(content) + 1)
        junk = rng.choice([rng.randbytes(rng.randint(0, 3)), bytes([rng.choice(b'",;\t\n\r 09-.:e{[\0')]), b"9" * 30])
        content[at : at + rng.choice([0, 1, 1, 20])] = junk
    return bytes(content)


@pytest.mark.parametrize("seed", range(4))
def test_random_and_damaged_bytes_give_samples_or_a_clear_error(load, seed):
    rng = random.Random(seed)
    texts = [text.encode() for text, _ in LAYOUTS.values()]
    outcomes = []
    for _ in range(120):
        noise = rng.choice(
            [b"", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\xff\xfe"]
        ) + rng.randbytes(200)
        with contextlib.suppress(InputError):
            loaded = load(noise if rng.random() < 0.2 else damaged(rng.choice(texts), rng), timezone="Europe/Berlin")
            assert loaded.reading.samples == sum(map(len, loaded.batches))
            outcomes.append(loaded)
    assert 20 < len(outcomes) < 120
