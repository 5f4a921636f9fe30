"""The OPD predictor, its intervals and its calibration from samples of any predictive law."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from ...alerts import WarningKind, warn
from .. import arguments
from ..numerics.divergence import log_unit_loss, loss_roots
from ..numerics.roots import solve_unbracketed
from .distributions import log_power_mean


def opd_from_samples(
    samples: ArrayLike,
    lam: ArrayLike,
    *,
    axis: int = -1,
    return_standard_error: bool = False,
    control: ArrayLike | None = None,
    control_mean: ArrayLike | None = None,
) -> Any:
    """Estimate the OPD predictor from draws of a predictive distribution.

    The work is done in logarithms, so no λ overflows. At large ``abs(lam)`` a few extreme draws
    decide the result, which is then pulled towards the centre by more than its standard error.

    Parameters
    ----------
    samples : array-like
        Positive, roughly independent draws.
    lam : float or array-like
        The power λ: one number, or one for each site.
    axis : int, default=-1
        The axis of the draws. The default suits the result of `sample_y`.
    return_standard_error : bool, default=False
        Also return the Monte Carlo standard error.
    control : array-like, optional
        A control variate: one value for each draw, in the shape of `samples`.
    control_mean : float or array-like, optional
        The exact mean of `control` at each site.

    Returns
    -------
    prediction : ndarray
        In the shape of `samples` without `axis`.
    standard_error : ndarray
        Only with `return_standard_error`.

    Examples
    --------
    >>> float(opd_from_samples([1.0, 4.0, 16.0], lam=-1).round(6))
    4.0
    """
    logs = _log_draws(samples, axis)
    power = _per_site(arguments.finite(lam, "lam"), "lam", logs) + 1
    anchor, terms = _box_cox_terms(logs, power)
    if control is not None or control_mean is not None:
        terms = _controlled(terms, control, control_mean, axis)
    mean = terms.mean(axis=-1, keepdims=True)
    if (power * mean <= -1).any():
        raise ValueError(
            "The control variate made the estimated moment negative. Check control_mean, draw "
            "more samples, or leave the control out."
        )
    prediction = np.exp(anchor + log_power_mean(mean, power))
    if not return_standard_error:
        return prediction[..., 0][()]
    error = terms.std(axis=-1, ddof=1, keepdims=True) / np.sqrt(logs.shape[-1])
    return prediction[..., 0][()], (prediction * error / (1 + power * mean))[..., 0][()]


def interval_from_samples(
    samples: ArrayLike,
    lam: ArrayLike,
    kind: str = "conditional",
    confidence_level: float = 0.95,
    *,
    axis: int = -1,
    joint_values: ArrayLike | None = None,
    joint_predictions: ArrayLike | None = None,
) -> np.ndarray:
    """Estimate a prediction interval from draws of a predictive distribution.

    Parameters
    ----------
    samples, lam, axis
        As in `opd_from_samples`.
    kind : {"conditional", "unconditional", "equal_tailed"}, default="conditional"
        The kind of interval.
    confidence_level : float, default=0.95
        The share of values to cover.
    joint_values, joint_predictions : array-like, optional
        For the unconditional interval: Y in each of many data sets simulated from the model, and
        the OPD predictor from that data set at the same λ. The data sets lie along `axis`.

    Returns
    -------
    ndarray
        The bounds, in the shape of `samples` without `axis`, plus a last axis of 2.

    Examples
    --------
    >>> import numpy as np
    >>> draws = np.random.default_rng(0).gamma(20, 5, size=100_000)
    >>> interval_from_samples(draws, lam=1).round()
    array([ 59., 146.])
    """
    logs = _log_draws(samples, axis)
    lam = _per_site(arguments.finite(lam, "lam"), "lam", logs)
    kind, level = arguments.interval_kind(kind), arguments.level(confidence_level)
    given = [joint is not None for joint in (joint_values, joint_predictions)]
    if given != [kind == "unconditional"] * 2:
        raise ValueError(
            "kind='unconditional' needs both joint_values and joint_predictions, simulated over "
            f"whole data sets, and no other kind takes them; got kind={kind!r} with {sum(given)}."
        )
    if kind == "equal_tailed":
        tails = [(1 - level) / 2, (1 + level) / 2]
        return np.exp(np.moveaxis(np.quantile(logs, tails, axis=-1), 0, -1))
    log_prediction = _log_opd(logs, lam + 1)
    values, predictions = logs, log_prediction
    if joint_values is not None and joint_predictions is not None:
        values = _log_draws(joint_values, axis, "joint_values")
        predictions = _log_draws(joint_predictions, axis, "joint_predictions")
        if values.shape != predictions.shape or values.shape[:-1] != logs.shape[:-1]:
            raise ValueError(
                "joint_values and joint_predictions must have one shape, and the sites of "
                f"samples; got {values.shape}, {predictions.shape} and {logs.shape}."
            )
    losses = predictions - log_prediction + log_unit_loss(values - predictions, lam)
    cutoff = np.quantile(losses, level, axis=-1, keepdims=True, method="inverted_cdf")
    roots = np.concatenate(loss_roots(cutoff, lam), axis=-1)
    return np.exp(log_prediction + roots)


def lambda_for_quantile_from_samples(samples: ArrayLike, q: ArrayLike, *, axis: int = -1) -> Any:
    """Find the λ at which the OPD predictor of some draws equals their `q`-quantile.

    Parameters
    ----------
    samples, axis
        As in `opd_from_samples`.
    q : float or array-like
        The quantile: one number, or one for each site.

    Returns
    -------
    ndarray
        In the shape of `samples` without `axis`. Where all draws are equal, −1. Where the quantile
        is the smallest or largest draw no λ reaches it: the result is NaN, with a warning.

    Examples
    --------
    >>> float(lambda_for_quantile_from_samples([1.0, 4.0, 16.0], 0.5).round(6))
    -1.0
    """
    logs = _log_draws(samples, axis)
    q = np.broadcast_to(_per_site(arguments.fraction(q, "q"), "q", logs)[..., 0], logs.shape[:-1])
    lams = np.empty(q.shape)
    for site in np.ndindex(q.shape):
        lams[site] = _matching_power(logs[site], np.log(np.quantile(np.exp(logs[site]), q[site])))
    if unreachable := np.isnan(lams).sum():
        warn(
            f"At {unreachable} sites the quantile is the most extreme draw, which no finite λ "
            "gives; they are NaN. Draw more samples or take q nearer 0.5.",
            WarningKind.ARGUMENT,
        )
    return lams[()] - 1


def _matching_power(logs: np.ndarray, target: float) -> float:
    if np.ptp(logs) == 0:
        return 0.0
    margin = 1e-12 * np.ptp(logs)
    if not logs.min() + margin < target < logs.max() - margin:
        return np.nan

    def gap(power: float) -> float:
        return _log_opd(logs, np.array([power]))[0] - target

    return solve_unbracketed(gap, centre=0, reach=1 / logs.std())


def _log_draws(samples: ArrayLike, axis: int, name: str = "samples") -> np.ndarray:
    draws = np.moveaxis(np.atleast_1d(arguments.positive(samples, name)), axis, -1)
    if draws.shape[-1] < 2:
        raise ValueError(
            f"{name} has {draws.shape[-1]} draws along axis {axis}; at least 2 are needed. "
            "Set axis to the one that holds the draws."
        )
    return np.log(draws)


def _per_site(numbers: np.ndarray, name: str, logs: np.ndarray) -> np.ndarray:
    if numbers.shape not in ((), logs.shape[:-1]):
        raise ValueError(
            f"{name} must be one number or one per site, of shape {logs.shape[:-1]}; "
            f"got shape {numbers.shape}."
        )
    return numbers[..., None]


def _box_cox_terms(logs: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (xᵖ − 1)/p for the draws relative to the one with the largest power."""
    anchor = np.where(power > 0, logs.max(-1, keepdims=True), logs.min(-1, keepdims=True))
    relative = logs - anchor
    return anchor, relative * exprel(power * relative)


def _log_opd(logs: np.ndarray, power: np.ndarray) -> np.ndarray:
    anchor, terms = _box_cox_terms(logs, power)
    return anchor + log_power_mean(terms.mean(axis=-1, keepdims=True), power)


def _controlled(terms: np.ndarray, control: Any, control_mean: Any, axis: int) -> np.ndarray:
    """Remove from `terms` their regression on a variate of known mean."""
    if control is None or control_mean is None:
        raise ValueError("control and control_mean go together: give both or neither.")
    control = np.moveaxis(np.atleast_1d(arguments.finite(control, "control")), axis, -1)
    if control.shape != terms.shape:
        raise ValueError("control must have the shape of samples, with one value for each draw.")
    known = _per_site(arguments.finite(control_mean, "control_mean"), "control_mean", terms)
    centred = control - control.mean(axis=-1, keepdims=True)
    variation = (centred**2).sum(axis=-1, keepdims=True)
    slope = (centred * terms).sum(axis=-1, keepdims=True) / np.where(variation > 0, variation, 1)
    return terms - slope * (control - known)
