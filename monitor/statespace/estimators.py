"""ARX and subspace estimates of a model, from outputs and inputs of about unit size.

Both are regressions between lagged copies of the data. So the data is reduced once, to the triangular factor of its lag
matrix, and each order then costs nothing that grows with its length.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.core.arrays import Floats
from monitor.statespace.model import StateSpace

# Keeps R positive definite for outputs that are free of noise or copies of each other.
_NOISE_FLOOR = 1e-8


def _regress(regressors: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Coefficients, a row for each target, and residuals."""
    coefficients = np.asarray(np.linalg.lstsq(regressors, targets, rcond=1e-9)[0], np.float64)
    return coefficients.T, targets - regressors @ coefficients


class Lagged:
    """The runs of `lags` + 1 complete rows, centred so that offsets drop out."""

    def __init__(self, y: Floats, u: Floats, lags: int) -> None:
        self.outputs, self.inputs, self.lags = y.shape[1], u.shape[1], lags
        runs = sliding_window_view(np.hstack([y, u]), lags + 1, axis=0)[:, :, ::-1].transpose(0, 2, 1)
        runs = runs[np.isfinite(runs).all(axis=(1, 2))]
        self.rows, self.width = len(runs), self.outputs + self.inputs
        flat = runs.reshape(self.rows, (lags + 1) * self.width)
        self._factor = np.asarray(np.linalg.qr(flat - flat.sum(axis=0) / max(self.rows, 1), mode="r"))
        self._y, self._u = self._factor[:, : self.outputs], self._factor[:, self.outputs : self.width]

    def _past(self, lags: int, nearest: int = 1) -> Floats:
        return np.asarray(self._factor[:, nearest * self.width : (nearest + lags) * self.width])

    def _covariance(self, residuals: Floats, parameters: int) -> Floats:
        covariance = residuals.T @ residuals / max(self.rows - parameters - 1, 1)
        return covariance + _NOISE_FLOOR * np.eye(len(covariance))

    def _predictor(self, lags: int, direct: bool) -> tuple[Floats, Floats, Floats]:
        """The best linear prediction of y: its weights on the past and on the present input, and its covariance."""
        regressors = np.hstack([self._past(lags), self._u * direct])
        coefficients, residuals = _regress(regressors, self._y)
        past, D = np.hsplit(coefficients, [lags * self.width])
        return past, D * direct, self._covariance(residuals, lags * self.width + self.inputs * direct)

    def bic(self, lags: int, direct: bool) -> float:
        parameters = self.outputs * (lags * self.width + self.inputs * direct)
        log_det = np.linalg.slogdet(self._predictor(lags, direct)[2])[1]
        return float(self.rows * log_det + parameters * (np.log(self.rows) - 1))

    def arx(self, lags: int, direct: bool) -> StateSpace:
        """In observer form, with `lags` states for each output. One noise drives both state and outputs."""
        m = self.outputs
        past, D, covariance = self._predictor(lags, direct)
        K, B = np.hsplit(np.vstack(np.hsplit(past, lags)), [m])
        C = np.eye(m, lags * m)
        A = np.eye(lags * m, k=m) + K @ C
        return StateSpace(A, C, covariance, covariance, Bv=K, Bu=B + K @ D, Du=D, N=covariance)

    def subspace(self, order: int, direct: bool) -> StateSpace:
        """Predictor-based: the states are the strongest directions in what the past says of the future.

        Unlike the classic projections, this stays consistent when a controller sets the inputs from the outputs.
        """
        m, lags = self.outputs, self.lags
        past, _, covariance = self._predictor(lags, direct)
        past = np.linalg.solve(np.linalg.cholesky(covariance), past)
        future = np.vstack([np.pad(past[:, i * self.width :], ((0, 0), (0, i * self.width))) for i in range(lags)])
        to_state = np.linalg.svd(self._past(lags) @ future.T, full_matrices=False)[2][:order] @ future
        to_state /= np.linalg.norm(self._past(lags) @ to_state.T, axis=0)[:, None] / np.sqrt(self.rows) + 1e-300
        x, following = self._past(lags) @ to_state.T, self._past(lags, nearest=0) @ to_state.T
        order = x.shape[1]
        CD, e = _regress(np.hstack([x, self._u * direct]), self._y)
        AB, v = _regress(np.hstack([x, self._u]), following)
        joint = self._covariance(np.hstack([v, e]), order + self.inputs)
        Q, N, R = joint[:order, :order], joint[:order, order:], joint[-m:, -m:]
        return StateSpace(AB[:, :order], CD[:, :order], Q, R, Bu=AB[:, order:], Du=CD[:, order:] * direct, N=N)
