"""What the asset model is compared with: each channel alone, regression on all the others, and PCA."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict

import monitor
from benchmarks.reference import REFERENCE
from monitor.nominal.stretches import stretches
from testbed import asset_sets as sets

_FOLDS = KFold(5)
_VARIANCE_KEPT = 0.9
_QUANTILE = 0.999
_MEDIAN_ROWS = 5

_scorer = cache(lambda: sets.scorer(REFERENCE))


def _with_incidents(alarms_in: Callable[[pd.DataFrame], pd.DataFrame]) -> sets.Judge:
    """None of the peers has incidents, so each stretch in alarm counts as one, blamed on its first alarm."""

    def judge(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        alarms = alarms_in(data)
        return alarms, _scorer().as_incidents(alarms, data.index)

    return judge


def _standardiser(nominal: pd.DataFrame) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """A missing value is held, or else taken to be the mean."""
    mean, sd = nominal.mean(), nominal.std().replace(0, 1)
    return lambda frame: ((frame - mean) / sd).ffill().fillna(0)


def each_alone(nominal: pd.DataFrame) -> sets.Judge:
    return _with_incidents(lambda data: monitor.detect(nominal, data).alarms)


def regression(nominal: pd.DataFrame) -> sets.Judge:
    """Ridge regression of each channel on all the others. `detect` learns from its held-out residuals."""
    scaled = _standardiser(nominal)
    healthy, models, held_out = scaled(nominal), {}, {}
    for name in nominal:
        others, ridge = healthy.drop(columns=name).to_numpy(), RidgeCV(np.logspace(-2, 3, 6))
        held_out[name] = healthy[name] - cross_val_predict(ridge, others, healthy[name], cv=_FOLDS)
        models[name] = ridge.fit(others, healthy[name])
    learned = pd.DataFrame(held_out).where(nominal.notna())

    def alarms_in(data: pd.DataFrame) -> pd.DataFrame:
        rows = scaled(data)
        residuals = {name: rows[name] - one.predict(rows.drop(columns=name).to_numpy()) for name, one in models.items()}
        return monitor.detect(learned, pd.DataFrame(residuals).where(data.notna())).alarms

    return _with_incidents(alarms_in)


def pca(nominal: pd.DataFrame) -> sets.Judge:
    """Hotelling's T² and the squared error Q, each as a running median, against limits from held-out stretches."""
    scaled = _standardiser(nominal)
    healthy = scaled(nominal).to_numpy()

    def statistics(model: PCA, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores = model.transform(rows)
        errors = rows - model.inverse_transform(scores)
        both = pd.DataFrame({"T²": (scores**2 / model.explained_variance_).sum(axis=1), "Q": (errors**2).sum(axis=1)})
        return both.rolling(_MEDIAN_ROWS).median().fillna(0).to_numpy(), errors

    parts = [
        statistics(PCA(_VARIANCE_KEPT).fit(healthy[seen]), healthy[unseen])[0] for seen, unseen in _FOLDS.split(healthy)
    ]
    limits, model = np.quantile(np.vstack(parts), _QUANTILE, axis=0) + 1e-9, PCA(_VARIANCE_KEPT).fit(healthy)

    def alarms_in(data: pd.DataFrame) -> pd.DataFrame:
        both, errors = statistics(model, scaled(data).to_numpy())
        starts, lengths = stretches((both > limits).any(axis=1))
        means = [errors[start : start + length].mean(axis=0) for start, length in zip(starts, lengths, strict=True)]
        largest = [int(np.abs(mean).argmax()) for mean in means]  # the usual contribution plot
        columns = {
            "channel": data.columns[largest],
            "raised_at": data.index[starts],
            "cleared_at": data.index.append(pd.DatetimeIndex([pd.NaT], dtype=data.index.dtype))[starts + lengths],
            "bias": [mean[n] for mean, n in zip(means, largest, strict=True)],
        }
        return pd.DataFrame(columns)

    return _with_incidents(alarms_in)


METHODS: dict[str, sets.Method] = {
    "Asset model": sets.asset_model,
    "`detect`": each_alone,
    "Regression on all others": regression,
    "PCA, T² and Q": pca,
}
