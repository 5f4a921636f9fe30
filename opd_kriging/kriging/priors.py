"""Every tuned number that changes a result, in one object that is saved with the model.

Numbers that only set the speed or the precision of a computation stay beside their code. The
comments name the data on which each was chosen, so figures from those data are not blind:

- *tasks*: 39 held-out tasks from real surveys (``benchmarks/surveys.py``);
- *small*: surveys of 15 to 60 samples from 39 real data sets (``benchmarks/small_surveys.py``);
- *covariates*: real surveys with covariates or secondaries (``benchmarks/covariates.py``);
- *sites*: surveys of real contaminated sites (``benchmarks/sites.py``).
"""

from typing import NamedTuple


class Priors(NamedTuple):
    """The defaults are those of new fits. A saved model keeps its own."""

    # The adaptive covariance (tasks). These are added to the deviance by a range as long as the
    # survey, which keeps the sill sane, and by a ratio of e between the axes, which keeps a few
    # lines of samples from setting a direction.
    range_penalty: float = 6.0
    anisotropy_penalty: float = 2.0
    # The level of its likelihood-ratio tests, by convention.
    false_step: float = 0.05

    # The fitted warp (tasks). A step of 1 between neighbouring log slopes adds this to the
    # deviance, and the warp must gain that. Its leave-one-out CRPS, which hardly sees the tails,
    # may then be worse by so many standard errors.
    warp_roughness: float = 6.0
    warp_evidence: float = 9.0
    warp_shortfall: float = 1.5
    # Among this top share of the samples, log Y rises no faster than on average (tasks).
    top_share: float = 0.03
    # The most that values beyond the largest sample may add to the mean, over the data's (tasks).
    unseen_share: float = 0.5
    # In a small survey's map, log Y rises so many times more slowly from this multiple of the
    # largest sample on (small).
    short_tail_slope: float = 4.0
    short_tail_start: float = 3.0

    # The local variance (tasks): the gain in deviance that it needs, and the largest squared score.
    # One outlier may treble the deviation that it speaks for, and no more.
    local_evidence: float = 4.0
    largest_square: float = 9.0

    # An error over so many times the median one, and over the variance of the logs, says nothing
    # of a new row's (a judgement).
    outlying_error: float = 10.0
    # How far beyond its limits a level with no measured value lies, in deviations (a judgement).
    unmeasured_reach: float = 2.0

    # Effects (covariates) are in doubt unless chance gives such estimates less often than this.
    # They may then take a prior that is so many times as tight.
    beyond_doubt: float = 1e-3
    idle_shrinkage: float = 10.0
    # The deviation of a quadratic term's part in the trend, over that of the straight effect.
    quadratic_size: float = 0.22

    # The posterior's covariances (small). The distance at which the correlation dies out, over the
    # survey's extent, and the nugget over the first partial sill: medians, and deviations of logs.
    reach: float = 0.27
    reach_deviation: float = 1.3
    nugget_ratio: float = 0.6
    variance_deviation: float = 1.4
    # The same for a third coordinate's range, about the fitted one (a judgement).
    vertical_deviation: float = 1.5
    # The deviation of the log of the warp's overall slope, which stands for the sill, is nearly
    # flat. A given error does not scale with the sill, so once it is a notable share of the
    # variation the slope is tied down and the variances themselves vary (judgements).
    slope_deviation: float = 2.0
    tied_slope_deviation: float = 0.15
    notable_error: float = 0.05
    # Between these amounts of information the fitted covariance takes over from the others, and
    # beyond them the warps close in on the fitted one (small, and the cost of a fit).
    few: int = 60
    many: int = 150

    # Declustering (sites). Two rows repeat one another if their distance, over the spacing,
    # is `close`, and that times their squared difference, over its variance, is `alike`. Unless
    # this share of the rows are such repeats, they are left as they are.
    close: float = 0.15
    alike: float = 0.01
    clustered_share: float = 0.25

    # Logs that lie so many robust deviations below the median are drawn in (a judgement).
    low_fence: float = 3.5

    # The posterior's warps (small). Their pieces meet so many robust deviations from the median
    # log, and at each knot the log of d(log Y)/dW takes a step, outwards from the middle piece.
    knots: tuple[float, ...] = (-1.5, -0.5, 0.5, 1.25, 2.0, 3.0)
    step_deviations: tuple[float, ...] = (0.3, 0.3, 0.2, 0.25, 0.3, 0.3)

    # The unsampled tail (small). The steps drift towards a longer upper tail, as a survey more
    # often misses one than shows it.
    step_drifts: tuple[float, ...] = (0.0, 0.0, -0.05, 0.3, 0.4, 0.4)
    # Draws all but stop at this multiple of the largest sample (small, sites). Its log grows in
    # step with the deviation of the logs beyond `wide`, up to the highest.
    ceiling: float = 5.0
    wide: float = 1.25
    highest_ceiling: float = 7.0
    # The ceiling is so many times as high if some result is over the range (a judgement).
    over_range: float = 10.0
    # The share of fields in which an effect goes on beyond its sampled range (sites).
    continued_effect: float = 0.6
