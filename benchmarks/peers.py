"""Other libraries' predictive distributions, in a form that is scored like ours."""

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import opd_kriging as opd


def fitted_gaussian_process(
    sites: np.ndarray, values: np.ndarray, restarts: int
) -> GaussianProcessRegressor:
    """Fit scikit-learn's GP to the logs, with an exponential kernel and white noise."""
    extent = np.ptp(sites, axis=0).max()
    kernel = 1.0 * kernels.Matern(
        extent / 10, (extent / 1e4, extent * 100), nu=0.5
    ) + kernels.WhiteKernel(0.2)
    process = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=restarts, random_state=0
    )
    return process.fit(sites, np.log(values))


def gaussian_process(
    sites: np.ndarray, values: np.ndarray, new: np.ndarray
) -> opd.LogGaussianPredictive:
    mean, deviation = fitted_gaussian_process(sites, values, 2).predict(new, return_std=True)
    return opd.LogGaussianPredictive(mean, deviation**2)


def pykrige(sites: np.ndarray, values: np.ndarray, new: np.ndarray) -> opd.LogGaussianPredictive:
    from pykrige import OrdinaryKriging

    model = OrdinaryKriging(*sites.T, np.log(values), "spherical", nlags=15, weight=True)
    mean, variance = map(np.asarray, model.execute("points", *new.T))
    return opd.LogGaussianPredictive(mean, variance.clip(0))


class QuantileForest:
    """Meinshausen's forest on the coordinates: the samples, weighted by the leaves they share."""

    def __init__(self, sites: np.ndarray, values: np.ndarray, new: np.ndarray) -> None:
        order = np.argsort(values)
        sites, self.values = sites[order], values[order]
        forest = RandomForestRegressor(200, min_samples_leaf=5, max_features=1, random_state=0)
        forest.fit(sites, np.log(self.values))
        self.weights = np.zeros((len(new), len(sites)))
        for known, asked in zip(forest.apply(sites).T, forest.apply(new).T, strict=True):
            self.weights += (asked[:, None] == known) / (200 * np.bincount(known)[known])
        self.cumulative = np.cumsum(self.weights, axis=1)

    def opd(self, lam: float) -> np.ndarray:
        """Return the power mean."""
        return (self.weights @ self.values ** (lam + 1)) ** (1 / (lam + 1))

    def quantile(self, q: float) -> np.ndarray:
        """Return the smallest sample with that much weight at or below it."""
        return self.values[(self.cumulative < q).sum(axis=1)]

    def interval(self, lam: float, kind: str = "equal_tailed") -> np.ndarray:
        """Return the equal-tailed 95% interval, the only kind it has."""
        return np.column_stack([self.quantile(0.025), self.quantile(0.975)])

    def crps(self, truth: np.ndarray) -> np.ndarray:
        """Return the CRPS of the weighted samples."""
        errors = np.abs(truth[:, None] - self.values)
        spread = (self.cumulative * (1 - self.cumulative))[:, :-1] @ np.diff(self.values)
        return (self.weights * errors).sum(axis=1) - spread
