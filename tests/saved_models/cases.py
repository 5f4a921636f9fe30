"""Models that between them use every solver and option.

``python -m tests.saved_models.cases`` writes the fixture for the current state version. Run it once
when that version is introduced, and never overwrite an older one.
"""

import functools
import pickle
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import sklearn

import opd_kriging as opd
from opd_kriging.datasets import load_meuse
from opd_kriging.estimator.saving.saved_state import STATE_VERSION

from ..surveys import PUBLISHED, RECOMMENDED
from .line import Line


@functools.cache
def inputs(name):
    """Return a case's training X and prediction X, which nothing may change."""
    meuse = load_meuse()
    frames = meuse.data, meuse.grid[::400]
    if name == "geodata":
        return [
            geopandas.GeoDataFrame(
                X[["dist"]], geometry=geopandas.points_from_xy(X.x, X.y, crs=28992)
            ).to_crs(4326)
            for X in frames
        ]
    if name == "dated":
        start = pd.Timestamp("2020-03-01", tz="Europe/Amsterdam")
        return [
            pd.DataFrame(
                {
                    "lon": X.x / 7e4,
                    "lat": 48 + X.y / 11e4,
                    "date": start + pd.to_timedelta(X.dist * 90, "D"),
                }
            ).set_axis([f"s{row}" for row in range(len(X))])
            for X in frames
        ]
    if name == "paired":
        return frames[0].iloc[np.arange(155) // 2 * 2, :2] + np.arange(155)[:, None] % 2, frames[1]
    if name == "small":
        return frames[0][["x", "y", "dist"]], frames[1]
    return [X.to_numpy(float) for X in frames] if name == "array" else frames


def fitted_models():
    meuse, Regressor = load_meuse(), opd.LogGaussianOPDRegressor
    others = meuse.frame[["x", "y", "copper", "om"]].iloc[20:]
    models = {
        "paper": Regressor(
            -0.5, duplicates=pd.DataFrame(meuse.duplicates), interval="unconditional"
        ),
        "held": Regressor(**PUBLISHED),
        "auto": Regressor(2, covariance="auto", binning="uniform", semivariance_estimator="dowd"),
        "vecchia": Regressor(
            covariance=opd.Matern(smoothness=1.3),
            solver="vecchia",
            n_neighbors=12,
            random_state=3,
            **RECOMMENDED,
        ),
        "anisotropic": Regressor(
            covariance=opd.Stable(azimuth=None, minor_ratio=None), **RECOMMENDED
        ),
        "array": Regressor(
            coords=[0, 1, 2],
            covariates=[3, 0, 5],
            categorical_features=[3],
            covariance=opd.Cubic(vertical_ratio=1e-3),
        ),
        "geodata": Regressor(
            covariance="exponential", interval="equal_tailed", confidence_level=0.8
        ),
        "recommended": Regressor.recommended(
            1, covariates=[], detection_limit=200, error_variance=0.005
        ),
        "sum": Regressor(
            covariance=opd.Spherical(range=300) + opd.Exponential(azimuth=40, minor_ratio=0.5),
            solver="vecchia",
            warping=[[5, 5], [6, 6], [7, 7.4]],
        ),
        "dated": Regressor(coords=["lon", "lat", "date"], estimation="reml"),
        "learned": Regressor(covariates=["dist"], trend_model=Line()),
        "small": Regressor.recommended(detection_limit=150, random_state=0),
        "paired": Regressor.recommended(),
        "secondary": Regressor.recommended(covariates=["dist", "soil"], secondary=others),
    }
    with sklearn.config_context(enable_metadata_routing=True):
        models["geodata"].set_fit_request(sample_error_variance="errors")
    with warnings.catch_warnings(action="ignore"):
        for name, model in models.items():
            errors = np.linspace(0, 0.02, 155) if name == "geodata" else None
            rows = slice(None, None, 4 if name == "small" else 1)
            y = meuse.target[rows]
            if name == "paired":
                y = y.to_numpy()[np.arange(155) // 2 * 2] * (1 + 0.04 * np.sin(np.arange(155)))
            model.fit(inputs(name)[0][rows], y, errors)
    return models


@functools.cache
def saved(version):
    """Return the models that a version saved, each with its results."""
    return pickle.loads(Path(__file__).with_name(f"version_{version}.pickle").read_bytes())


def results(name, model):
    """Return what a saved model must go on giving."""
    X = inputs(name)[1]
    return [
        *model.predict(X, return_interval=True),
        model.loo_distribution().opd(1),
        model.predict_blocks(X, np.arange(len(X)) // 4, method="delta").to_numpy(),
        model.summary().to_numpy(float),
        model.variogram_.to_numpy(float),
        np.array(
            [
                model.n_iter_,
                model.error_variance_,
                getattr(model.covariance_, "parts", [model.covariance_])[0].range,
            ]
        ),
    ]


if __name__ == "__main__":
    new = {name: (model, results(name, model)) for name, model in fitted_models().items()}
    with Path(__file__).with_name(f"version_{STATE_VERSION}.pickle").open("xb") as file:
        pickle.dump(new, file, protocol=4)
