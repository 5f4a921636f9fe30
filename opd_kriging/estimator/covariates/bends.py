"""Let the strongest effects bend a little, as few real ones are straight over their whole range.

A bend is a further column of the design: the squared distance of its covariate from a centre. Its
prior is tight, so it joins after the covariance has been estimated. Besides following the samples
better, it widens the intervals towards the ends of the covariate's range.
"""

from dataclasses import replace

import numpy as np

from ...kriging.gaussian import TrendEstimate
from ...kriging.model import KrigingModel
from ...kriging.trend import TrendBasis
from .effects import skewness

# The prior deviation of a bend's part in the trend, over that of its straight effect.
_RELATIVE_SIZE = 0.22
_MOST_BENDS, _LEAST_SCORE, _LEAST_FREEDOM, _FEWEST_VALUES = 4, 1.5, 15, 8

# The centre of each bend, by the column of its covariate.
Centres = dict[int, float]


def choose_bends(kriging: KrigingModel, columns: list[int]) -> Centres:
    """Return bends for those of the columns whose effects are largest, if they show at all."""
    trend, design = kriging.trend, kriging.survey.design
    slopes = np.abs(trend.coefficients[1:])
    clear, sizes = slopes > _LEAST_SCORE * trend.standard_errors()[1:], slopes * design.std(axis=0)
    chosen = [x for x in columns if clear[x] and len(np.unique(design[:, x])) >= _FEWEST_VALUES]
    freedom = np.count_nonzero(kriging.survey.censoring == 0) - kriging.trend_width
    count = np.clip(freedom - _LEAST_FREEDOM, 0, _MOST_BENDS)
    chosen = sorted(sorted(chosen, key=lambda column: -sizes[column])[:count])
    # About this centre the square is uncorrelated with the covariate, whose slope thus stays.
    return {
        column: float(values.mean() + values.std() * skewness(values) / 2)
        for column, values in zip(chosen, design[:, chosen].T, strict=True)
    }


def with_bends(kriging: KrigingModel, parents: list[int], design: np.ndarray) -> KrigingModel:
    """Return the model with β estimated again for a design that ends in the bends of `parents`."""
    old, width = kriging.trend, len(kriging.terms)
    assert old.prior is not None
    survey = kriging.survey.changed(design=design[kriging.survey.originals])
    spreads = survey.design.std(axis=0)
    sizes = _RELATIVE_SIZE * np.abs(old.coefficients[1:][parents]) * spreads[parents]
    prior = np.block(
        [
            [old.prior, np.zeros((len(old.prior), len(parents)))],
            [np.zeros((len(parents), width + 1)), np.diag(spreads[width:] / sizes)],
        ]
    )
    trend = TrendEstimate.by_gls(survey, TrendBasis.of(survey.design), kriging.gaussian.solver)
    return kriging.with_trend(
        trend.under(prior),
        samples=replace(kriging.samples, design=design),
        terms=np.r_[kriging.terms, kriging.terms[parents]],
    )
