"""The median life of each design, and the life that nine cells in ten reach, as random draws.

This is a Monte Carlo estimate: in each draw, every running cell gets a life from its forecast.
Forecasts of like cells err together, so the draws share a part of their error across the test and
a further part within each group; more cells do not average those away. The finished test is then a
sample of the design's cells, which adds the usual error of a small sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from rul.groups.lives import LifeDistributions

DRAWS = 4000
INTERVAL = (0.05, 0.95)

# Shares of a forecast's error variance. Forecasts differ mostly where the cells do, so nearly all
# of the error is the whole test's. Chosen with `model_selection/group_verdicts.py`, so that about
# one verdict in twenty has the order wrong.
SHARED_BY_TEST = 0.96
SHARED_BY_GROUP = 0.02

# The standard deviation of log life among replicates in public tests, and how many cells' worth of
# evidence that is: it varies about twofold either way from test to test.
_USUAL_SCATTER = 0.12
_SCATTER_WEIGHT = 2
_LEAST_SCATTER = 0.01

EARLY_SHARE = 0.1
# From this many cells, the shortest life is under the tenth percentile 19 times in 20.
CELLS_FOR_RANKS = 29
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Estimate:
    """A life in cycles, and draws of the logarithm of what it may truly be."""

    cycles: float
    log_draws: np.ndarray

    def interval(self) -> tuple[float, float]:
        low, high = np.exp(np.quantile(self.log_draws, INTERVAL))
        return min(low, self.cycles), max(high, self.cycles)


@dataclass(frozen=True)
class GroupLife:
    """What is known of the design that a group of cells stands for.

    Attributes:
        scatter: draws of the standard deviation of log life among the design's cells.
        forecast_error: the standard deviation of the log median that is due to the forecasts.
        chance_variance: the variance of the log median if every forecast were exact.
    """

    name: str
    lives: LifeDistributions
    median: Estimate
    b10: Estimate
    scatter: np.ndarray
    forecast_error: float
    chance_variance: float
    degrees_of_freedom: int


def group_lives(names: Sequence[str], groups: Sequence[LifeDistributions]) -> list[GroupLife]:
    rng = np.random.default_rng(0)
    test_error = rng.standard_normal(DRAWS)
    finished = [_finish(lives, test_error, rng) for lives in groups]
    counts = np.array([len(lives) for lives in groups])
    freedom = counts - 1 + _SCATTER_WEIGHT
    # A median varies more than a mean, by up to pi / 2; of one or two cells it is the mean.
    per_variance = (1 + (np.pi / 2 - 1) * np.maximum(counts - 2, 0) / counts) / counts
    exact = np.array([len(one) * one.log_at(np.zeros((1, len(one)))).var() for one in groups])
    chance = per_variance * replicate_variances(exact, counts)
    borrowed = _borrowed_squares(np.array([one.squares.mean() for one in finished]), counts)
    found = []
    for at, one in enumerate(finished):
        scatter = np.sqrt((one.squares + borrowed) / rng.chisquare(freedom[at], DRAWS))
        median = one.median + scatter * per_variance[at] ** 0.5 * rng.standard_normal(DRAWS)
        ranked = counts[at] >= CELLS_FOR_RANKS
        early = one.early if ranked else median + scipy.special.ndtri(EARLY_SHARE) * scatter
        estimates = (
            Estimate(float(np.exp(np.median(one.median))), median),
            Estimate(float(np.exp(np.median(early))), early),
        )
        errors = scatter, one.median.std(), chance[at], freedom[at]
        found.append(GroupLife(names[at], groups[at], *estimates, *errors))
    return found


def replicate_variances(squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of log life within each group, from its sum of squares and from the other groups'."""
    return (squares + _borrowed_squares(squares, counts)) / (counts - 1 + _SCATTER_WEIGHT)


def scatter_draws(squares: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of the standard deviation of log life among replicates, pooled over their groups."""
    total = squares.sum() + _borrowed_squares(squares, counts)
    return np.sqrt(total / rng.chisquare((counts - 1).sum() + _SCATTER_WEIGHT, DRAWS))


def _borrowed_squares(squares: np.ndarray, counts: np.ndarray) -> float:
    """A small group's scatter leans on the whole test's, and that on the usual one.

    The mean is of logarithms, freed of their bias, so that one wild group does not set it.
    """
    half = (counts[counts > 1] - 1) / 2
    variances = np.maximum(squares[counts > 1] / (2 * half), _LEAST_SCATTER**2)
    logs = np.r_[np.log(variances * half) - scipy.special.digamma(half), 2 * np.log(_USUAL_SCATTER)]
    weights = 1 / (
        np.r_[scipy.special.polygamma(1, half), 0] + scipy.special.polygamma(1, _SCATTER_WEIGHT / 2)
    )
    return _SCATTER_WEIGHT * float(np.exp(np.average(logs, weights=weights)))


@dataclass(frozen=True)
class _Finished:
    """Statistics of a group's log lives, for each draw."""

    median: np.ndarray
    squares: np.ndarray
    early: np.ndarray


def _finish(
    lives: LifeDistributions, test_error: np.ndarray, rng: np.random.Generator
) -> _Finished:
    count, parts = len(lives), []
    shared = SHARED_BY_TEST**0.5 * test_error + SHARED_BY_GROUP**0.5 * rng.standard_normal(DRAWS)
    own = (1 - SHARED_BY_TEST - SHARED_BY_GROUP) ** 0.5
    for part in np.array_split(shared, min(-(-DRAWS * count // _VALUES_AT_ONCE), DRAWS)):
        scores = part[:, None] + own * rng.standard_normal((len(part), count))
        logs = np.sort(lives.log_at(scores), axis=1)
        median = np.logaddexp(logs[:, (count - 1) // 2], logs[:, count // 2]) - np.log(2)
        # How many of the cells lie under the design's tenth percentile is a matter of chance.
        ranks = rng.binomial(count, EARLY_SHARE, len(part)) - rng.integers(0, 2, len(part))
        early = logs[np.arange(len(part)), np.clip(ranks, 0, count - 1)]
        parts.append((median, count * logs.var(axis=1), early))
    return _Finished(*map(np.concatenate, zip(*parts, strict=True)))
