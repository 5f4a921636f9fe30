"""Warps for the tests, and integrals over them that share no code with the package."""

import mpmath
import numpy as np

LOGS = np.linspace(-2, 2, 8)


def table(slopes):
    return np.column_stack([LOGS, np.r_[-2, -2 + np.cumsum(np.diff(LOGS) * slopes)]])


MILD = table([0.6, 1.6, 1.2, 0.7, 1.4, 0.8, 1.0])
ROUGH = table([0.2, 5.0, 0.4, 2.5, 0.2, 1.5, 0.7])


def _line(x, inputs, outputs):
    below = outputs[0] + (x - inputs[0]) * (outputs[1] - outputs[0]) / (inputs[1] - inputs[0])
    above = outputs[-1] + (x - inputs[-1]) * (outputs[-1] - outputs[-2]) / (inputs[-1] - inputs[-2])
    inside = np.interp(x, inputs, outputs)
    return np.where(x < inputs[0], below, np.where(x > inputs[-1], above, inside))


def unwarp(warping, warped):
    return np.exp(_line(warped, warping[:, 1], warping[:, 0]))


def warp(warping, y):
    with np.errstate(divide="ignore"):
        return _line(np.log(y), warping[:, 0], warping[:, 1])


def expectation(function, warping, mean, variance, lower=-60, upper=60):
    """Integrate function(log Y) against the normal density, between two scores."""
    deviation, total = mpmath.sqrt(variance), 0
    logs, warped = ([mpmath.mpf(x) for x in column] for column in warping.T)
    cuts = [-mpmath.inf, *((w - mean) / deviation for w in warped[1:-1]), mpmath.inf]
    for k in range(len(logs) - 1):
        start, stop = max(cuts[k], lower), min(cuts[k + 1], upper)
        slope = (logs[k + 1] - logs[k]) / (warped[k + 1] - warped[k])
        at_zero = logs[k] + slope * (mean - warped[k])

        def integrand(z, at_zero=at_zero, rate=slope * deviation):
            return function(at_zero + rate * z) * mpmath.exp(-z * z / 2)

        if start < stop:
            points = mpmath.linspace(start, stop, int((stop - start) / 6) + 2)
            total += mpmath.quad(integrand, points, method="gauss-legendre")
    return total / mpmath.sqrt(2 * mpmath.pi)
