"""The paper's closed forms, for W = log Y."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import exprel, ndtr

from ...numerics.divergence import log_unit_loss
from ..law import Law
from .intervals import LogMoments, interval_bounds, miss_at_bound


class LogNormalLaw(Law):
    """A `Law` whose warp is the identity."""

    def opd(self, lam: np.ndarray) -> np.ndarray:
        """Return exp(m + (λ+1)v/2)."""
        return np.exp(self.mean + (lam + 1) * self.variance / 2)

    def std(self) -> np.ndarray:
        """Return E(Y)·√(exp(v) − 1)."""
        return self._mean_given_data() * np.sqrt(np.expm1(self.variance))

    def elp(self, lam: np.ndarray) -> np.ndarray:
        """Return (δ − E(Y))/λ."""
        return self._mean_given_data() * self.variance / 2 * exprel(lam * self.variance / 2)

    def crps(self, values: np.ndarray) -> np.ndarray:
        """Return the closed form of the log-normal CRPS."""
        deviation = self.deviation
        score = (np.log(values) - self.mean) / np.maximum(deviation, 1e-150)
        share = ndtr(score - deviation) - ndtr(-deviation / np.sqrt(2))
        return np.maximum(values * (2 * ndtr(score) - 1) - 2 * self._mean_given_data() * share, 0)

    def lambda_at(self, scores: np.ndarray) -> np.ndarray:
        """Return 2·score/√v − 1."""
        return 2 * scores / np.where(self.variance > 0, self.deviation, np.inf) - 1

    def relative_median(self) -> np.ndarray:
        """Return exp(m − v)."""
        return np.exp(self.mean - self.variance)

    def mean_before_data(self) -> np.ndarray:
        """Return the log-normal mean of the prior."""
        return np.exp(self.prior_mean + self.prior_variance / 2)

    def averages(self, names: Sequence[str], lam: np.ndarray) -> dict[str, np.ndarray]:
        """Return the averages in closed form.

        Weighting the data sets by exp(k·m) moves the mean of the error to k·`error_covariance`.
        """
        mean, covariance = self.mean_before_data(), self.error_covariance
        tilt = lam * self.variance / 2

        def predictor_mean() -> np.ndarray:
            return mean * np.exp(tilt - covariance)

        def mspe() -> np.ndarray:
            relative = np.expm1(self.variance) + np.expm1(tilt - 2 * covariance) ** 2
            return mean**2 * np.exp(self.mean_variance + 2 * covariance) * relative

        def elj() -> np.ndarray:
            loss = mean * self.variance / 2 * exprel(tilt)
            if covariance.any():
                loss += mean * np.exp(tilt - covariance + log_unit_loss(covariance, lam))
            return loss

        formulas = {
            "bias": lambda: mean * np.expm1(tilt - covariance),
            "mspe": mspe,
            "elj": elj,
            "predictor_mean": predictor_mean,
            "predictor_variance": lambda: predictor_mean() ** 2 * np.expm1(self.mean_variance),
        }
        return {name: formulas[name]() for name in names}

    def _loss_bounds(self, lam: np.ndarray, kind: str, miss: np.ndarray) -> np.ndarray:
        return interval_bounds(self._moments(), lam, kind, miss)

    def _loss_miss(self, warped: np.ndarray, lam: Any, kind: str) -> np.ndarray:
        return miss_at_bound(self._moments(), warped, lam, kind)

    def _moments(self) -> LogMoments:
        return LogMoments(self.mean, self.variance, self.prior_mean, self.explained_variance)

    def _mean_given_data(self) -> np.ndarray:
        return np.exp(self.mean + self.variance / 2)
