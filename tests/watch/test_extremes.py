"""What is kept of detector output, beside a plain pandas twin."""

import numpy as np
import pandas as pd
import pytest

from monitor.core.times import SECOND_US
from monitor.watch.extremes import STRETCH, Extremes
from monitor.watch.results import Expectations, Scores, StepResult

WARM_UP = 37


def outputs(rng, count):
    """Of two watches, with gaps. The second expects two channels."""
    frames = []
    for watch in (3, 8):
        time_us = SECOND_US * np.cumsum(rng.choice([1, 2, 30], count, p=[0.98, 0.01, 0.01]))
        own = {name: rng.normal(size=count) for name in ("statistic", "observed", "expected")}
        frames.append(
            pd.DataFrame({"watch": watch, "time_us": time_us, "about": rng.integers(watch // 4 + 1, size=count), **own})
        )
    return pd.concat(frames, ignore_index=True)


def result_of(rows):
    watch, time_us, about, statistic, observed, expected = (rows[name].to_numpy() for name in rows)
    scores = Scores("glr", watch, time_us, statistic, 2 * statistic, statistic, statistic, time_us - 5, about)
    return StepResult([scores], [Expectations(watch, about, time_us, observed, expected)])


def begun():
    extremes = Extremes()
    for watch in (3, 8):
        extremes.begin(watch, WARM_UP * SECOND_US, "glr", 1.0, 3)
    return extremes


def kept_of(rows, cuts):
    """Saved and restored after each block."""
    extremes, taken = begun(), []
    for _, block in rows.groupby(np.searchsorted(cuts, rows["time_us"])):
        extremes.add(result_of(block))
        taken.append(extremes.take())
        saved, extremes = {watch: extremes.save(watch) for watch in (3, 8)}, begun()
        for watch, parts in saved.items():
            extremes.restore(watch, parts)
    latest = extremes.take_latest([3, 8])
    extremes.close([3, 8])
    taken.append(extremes.take())
    scores = pd.DataFrame(np.concatenate([rows for one in taken for rows in one.scores["glr"]]))
    expectations = pd.DataFrame(np.concatenate([rows for one in taken for rows in one.expectations]))
    return scores, expectations, np.concatenate([spans for one in taken for spans in one.scored]), latest


def places(rows, among):
    return sorted(pd.merge(among.reset_index(), rows[["watch", "time_us"]])["index"])


@pytest.mark.parametrize("seed", range(5))
def test_each_stretch_keeps_its_extremes_however_the_blocks_are_cut(seed):
    rng = np.random.default_rng(seed)
    rows = outputs(rng, 700)
    scores, expectations, scored, latest = kept_of(rows, np.sort(rng.integers(1000, size=4**seed - 1)) * SECOND_US)
    rows = rows[rows["time_us"] > WARM_UP * SECOND_US].assign(residual=lambda own: own["observed"] - own["expected"])

    stretches = rows.groupby(["watch", rows.groupby("watch").cumcount() // STRETCH])["statistic"]
    ends = rows.groupby("watch").tail(1)
    assert places(scores, rows) == sorted({*stretches.idxmin(), *stretches.idxmax(), *ends.index})
    assert scores["bias"].equals(2 * scores["statistic"])
    assert scores["onset_us"].equals(scores["time_us"] - 5)
    assert latest.score["time_us"].tolist() == latest.output_us.tolist() == ends["time_us"].tolist()

    stretches = rows.groupby(["watch", "about", rows.groupby(["watch", "about"]).cumcount() // STRETCH])
    wanted = [getattr(stretches[name], pick)() for name in ("residual", "expected") for pick in ("idxmin", "idxmax")]
    assert places(expectations, rows) == sorted({*pd.concat(wanted), *stretches.tail(1).index})
    typical = expectations[expectations["stands_for"] > 0].sort_values(["watch", "about", "time_us"])
    assert typical["stands_for"].tolist() == stretches.size().tolist()
    assert np.allclose(typical["median_residual"], stretches["residual"].median(), atol=1e-6)
    assert np.allclose(typical["median_size"], stretches["residual"].agg(lambda own: own.abs().median()), atol=1e-6)

    unbroken = rows.groupby(["watch", (rows["time_us"].diff() != SECOND_US).cumsum()])["time_us"].agg(["min", "max"])
    assert sorted(scored.tolist()) == [
        [watch, *own] for (watch, _), own in zip(unbroken.index, unbroken.to_numpy().tolist(), strict=True)
    ]
