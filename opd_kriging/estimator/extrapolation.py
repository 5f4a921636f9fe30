"""Notice predictions so far outside the survey that the input is probably wrong."""

import numpy as np

from ..alerts import warn
from ..kriging.model import KrigingModel

_FAR_DIAGONALS = 10
# On the log scale: a factor of 500 million, and the point at which squares overflow.
_IMPLAUSIBLE_TREND, _OVERFLOWING_TREND = 20, 300


def is_far_away(kriging: KrigingModel, coordinates: np.ndarray) -> bool:
    """Tell whether every site is many survey widths from the survey."""
    offsets = kriging.survey.place(coordinates)
    reach = _FAR_DIAGONALS * kriging.survey.extent
    return bool(np.einsum("ij,ij->i", offsets, offsets).min() > reach**2)


def warn_of_distance(kriging: KrigingModel, example: np.ndarray) -> None:
    """Say that no site is near the samples."""
    warn(
        f"Every site, such as {example.tolist()}, is far from the samples, such as "
        f"{kriging.samples.coordinates[0].tolist()}, so the prediction is only the trend. Check "
        "that both have the same units, CRS and order of coordinates."
    )


def check_trend(kriging: KrigingModel, design: np.ndarray, names: list[str]) -> None:
    """Name the covariate that takes the trend far beyond anything in the samples."""
    typical, slopes = kriging.samples.design[0], kriging.trend.coefficients[1:]
    shifts = np.abs((design - typical) @ slopes)
    if shifts.max() < _IMPLAUSIBLE_TREND:
        return
    wild = shifts > _IMPLAUSIBLE_TREND + np.ptp(kriging.samples.design @ slopes)
    if wild.any():
        row = design[shifts.argmax()]
        column = int(np.abs((row - typical) * slopes).argmax())
        seen = kriging.samples.design[:, column]
        message = (
            f"The trend is absurd at {wild.sum()} sites: {names[column]!r} reaches "
            f"{row[column]:g}, and was {seen.min():g} to {seen.max():g} in the samples. Check its "
            "units, and mask any nodata code."
        )
        if shifts.max() > _OVERFLOWING_TREND:
            raise ValueError(message)
        warn(message)
