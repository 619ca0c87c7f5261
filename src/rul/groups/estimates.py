"""The median life of each design, and the life that nine cells in ten reach, as random draws.

Each draw finishes the test in one possible way: every running cell gets a life from its forecast.
Forecasts of like cells err together, so the draws share a part of their error across the test and
a further part within each group; more cells do not average those away. The finished test is then a
sample of the design's cells, which adds the usual error of a small sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rul.groups.lives import Lives

DRAWS = 4000
INTERVAL = (0.05, 0.95)

# Shares of a forecast's error variance; `benchmarks/group_verdicts.py` measures them.
SHARED_BY_TEST = 0.35
SHARED_BY_GROUP = 0.35

# The standard deviation of log life among replicates in public tests, and how many cells' worth of
# evidence that is: it varies about twofold either way from test to test.
_USUAL_SCATTER = 0.12
_SCATTER_WEIGHT = 2

_EARLY_SHARE = 0.1
# From this many cells, the shortest life is under the tenth percentile 19 times in 20.
_CELLS_FOR_RANKS = 29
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
    name: str
    lives: Lives
    median: Estimate
    b10: Estimate


def group_lives(names: Sequence[str], groups: Sequence[Lives]) -> list[GroupLife]:
    rng = np.random.default_rng(0)
    test_error = rng.standard_normal(DRAWS)
    finished = [_finish(lives, test_error, rng) for lives in groups]
    # A small group says little of its scatter, so it leans on the test's, and that on the usual.
    squares = _SCATTER_WEIGHT * _USUAL_SCATTER**2 + sum(one.squares.mean() for one in finished)
    variance = squares / (_SCATTER_WEIGHT + sum(len(lives) - 1 for lives in groups))
    return [
        GroupLife(name, lives, *_of_the_design(one, len(lives), variance, rng))
        for name, lives, one in zip(names, groups, finished, strict=True)
    ]


@dataclass(frozen=True)
class _Finished:
    """Statistics of a group's log lives, for each draw."""

    median: np.ndarray
    squares: np.ndarray
    early: np.ndarray


def _finish(lives: Lives, test_error: np.ndarray, rng: np.random.Generator) -> _Finished:
    count, parts = len(lives), []
    shared = SHARED_BY_TEST**0.5 * test_error + SHARED_BY_GROUP**0.5 * rng.standard_normal(DRAWS)
    own = (1 - SHARED_BY_TEST - SHARED_BY_GROUP) ** 0.5
    for part in np.array_split(shared, min(-(-DRAWS * count // _VALUES_AT_ONCE), DRAWS)):
        scores = part[:, None] + own * rng.standard_normal((len(part), count))
        logs = np.sort(lives.log_at(scores), axis=1)
        median = np.logaddexp(logs[:, (count - 1) // 2], logs[:, count // 2]) - np.log(2)
        # How many of the cells lie under the design's tenth percentile is a matter of chance.
        ranks = rng.binomial(count, _EARLY_SHARE, len(part)) - rng.integers(0, 2, len(part))
        early = logs[np.arange(len(part)), np.clip(ranks, 0, count - 1)]
        parts.append((median, count * logs.var(axis=1), early))
    return _Finished(*map(np.concatenate, zip(*parts, strict=True)))


def _of_the_design(
    finished: _Finished, count: int, usual_variance: float, rng: np.random.Generator
) -> tuple[Estimate, Estimate]:
    squares = finished.squares + _SCATTER_WEIGHT * usual_variance
    scatter = np.sqrt(squares / rng.chisquare(count - 1 + _SCATTER_WEIGHT, DRAWS))
    # A median varies more than a mean, by up to pi / 2; of one or two cells it is the mean.
    efficiency = 1 + (np.pi / 2 - 1) * max(count - 2, 0) / count
    median = finished.median + scatter * np.sqrt(efficiency / count) * rng.standard_normal(DRAWS)
    early = finished.early if count >= _CELLS_FOR_RANKS else median + ndtri(_EARLY_SHARE) * scatter
    return (
        Estimate(float(np.exp(np.median(finished.median))), median),
        Estimate(float(np.exp(np.median(early))), early),
    )
