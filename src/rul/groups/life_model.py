"""The median life as a function of the test conditions, fitted to ended and running cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from rul.groups.conditions import Condition
from rul.groups.estimates import DRAWS, EARLY_SHARE, INTERVAL, replicate_variances, scatter_draws
from rul.groups.lives import Z90, LifeDistributions
from rul.groups.regression import Points, Regression

LIFE_COLUMNS = ("life_median", "life_low", "life_high", "life_b10", "b10_low", "b10_high")

_MOST_TESTED = 100  # conditions; beyond that, neighbouring ones are merged
# In standard deviations of the tested conditions: a direction with less spread was not explored,
# and a use further than the second along it cannot be answered.
_LEAST_SPREAD, _MOST_OFFSET = 0.2, 0.4
# Added to the error of log life for each tested range's length that a use lies outside it.
_ERROR_PER_RANGE = 0.3
# Of the variance of the forecasts at one condition: the rest is shared with the whole test.
_OWN_SHARE = 0.1
_CURVE_POINTS = 25
LONGEST_CYCLES = 1e7


class Curve(NamedTuple):
    """Life against one condition, with the others as in use.

    Attributes:
        rows: the cells behind it; `as_in_use` marks those whose other conditions are near the use.
    """

    condition: Condition
    asked: float
    rows: np.ndarray
    as_in_use: np.ndarray
    values: np.ndarray
    lives: np.ndarray  # the median and the ends of its interval, shape (3, values)


@dataclass(frozen=True)
class LifeModel:
    """`tested` has a row for each cell, and a column for each condition on its own scale."""

    conditions: Sequence[Condition]
    rows: np.ndarray
    tested: np.ndarray
    regression: Regression
    forecast_errors: np.ndarray
    scatter: np.ndarray

    @classmethod
    def fit(
        cls, conditions: Sequence[Condition], rows: np.ndarray, lives: LifeDistributions
    ) -> "LifeModel":
        tested = np.array([one.scaled(one.values[rows]) for one in conditions]).T
        tested = tested.reshape(len(rows), len(conditions))
        x = (tested - tested.mean(0)) / tested.std(0)
        for step in 0.02 * 1.5 ** np.arange(20):
            place = np.unique(np.round(x / step), axis=0, return_inverse=True)[1].ravel()
            if place.max() < _MOST_TESTED:
                break
        low, log_life, high = lives.log_at(np.array([[-Z90], [0], [Z90]]))
        cells = pd.DataFrame({"life": log_life, "error": (high - low) / (2 * Z90)}).groupby(place)
        counts, error = np.bincount(place), cells["error"].mean().to_numpy()
        squares = counts * cells["life"].var(ddof=0).to_numpy()
        scatter = scatter_draws(squares, counts, np.random.default_rng(0))
        variances = replicate_variances(squares, counts) / counts + _OWN_SHARE * error**2
        means = pd.DataFrame(tested).groupby(place).mean().to_numpy()
        points = _points(conditions, tested, means)
        regression = Regression.fit(points, cells["life"].median().to_numpy(), variances)
        return cls(conditions, rows, tested, regression, (1 - _OWN_SHARE) ** 0.5 * error, scatter)

    def confounded(self, points: np.ndarray) -> np.ndarray:
        """For each point, the conditions whose separate effects it needs, but the test lacks."""
        x = self.regression.tested.x
        variances, directions = np.linalg.eigh(np.cov(x.T, ddof=0).reshape(x.shape[1], x.shape[1]))
        unexplored = directions[:, variances < _LEAST_SPREAD**2]
        offsets = np.abs((self._points(points).x - x.mean(0)) @ unexplored @ unexplored.T)
        found = offsets > offsets.max(axis=1, keepdims=True, initial=0) / 4
        found &= np.linalg.norm(offsets, axis=1, keepdims=True) > _MOST_OFFSET
        # A rate that was changed for the coldest cells alone cannot be told from the cold either.
        for (i, first), (j, second) in permutations(enumerate(self.conditions), 2):
            levels, changed = first.values[self.rows], second.values[self.rows]
            for extreme in (levels.min(), levels.max()):
                rest = first.differ(levels, extreme)
                if first.varies(levels[rest]) and not second.varies(changed[rest]):
                    usual = np.median(changed[rest])
                    if second.differ(changed[~rest], usual).all():
                        asks = first.differ(points[:, i], extreme)
                        found[np.ix_(asks & second.differ(points[:, j], usual), [i, j])] = True
        return found

    def beyond(self, points: np.ndarray) -> np.ndarray:
        """How far each condition lies outside the tested range, in lengths of that range."""
        least, most, scaled = self.tested.min(0), self.tested.max(0), self._scaled(points)
        return np.maximum(np.maximum(least - scaled, scaled - most), 0) / (most - least)

    def log_median(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, error = self.regression.predict(self._points(points), self.forecast_errors)
        return mean, np.hypot(error, _ERROR_PER_RANGE * np.linalg.norm(self.beyond(points), axis=1))

    def lives_at(self, point: Sequence[float]) -> dict[str, float]:
        (mean,), (error,) = self.log_median(np.array([point]))
        medians = mean + error * scipy.special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
        both = np.quantile(
            [medians, medians + scipy.special.ndtri(EARLY_SHARE) * self.scatter],
            [0.5, *INTERVAL],
            1,
        )
        return dict(zip(LIFE_COLUMNS, _in_cycles(both.T.ravel()).round(1), strict=True))

    def curve(self, place: int, point: Sequence[float]) -> Curve:
        condition, points = self.conditions[place], np.tile(point, (_CURVE_POINTS, 1)).astype(float)
        ends = np.append(condition.values[self.rows], point[place])
        points[:, place] = np.linspace(ends.min(), ends.max(), _CURVE_POINTS)
        points = np.unique(np.vstack([points, point]), axis=0)
        points = points[~self.confounded(points).any(axis=1)]
        mean, error = self.log_median(points)
        lives = _in_cycles(mean + np.outer([0, -Z90, Z90], error))
        offsets = np.abs(self.tested - self._scaled(np.array([point]))) / self.tested.std(0)
        near = np.delete(offsets < offsets.min(axis=0) + 0.3, place, axis=1).all(axis=1)
        return Curve(condition, point[place], self.rows, near, points[:, place], lives)

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        columns = [one.scaled(points[:, at]) for at, one in enumerate(self.conditions)]
        return np.array(columns).T.reshape(points.shape)

    def _points(self, points: np.ndarray) -> Points:
        return _points(self.conditions, self.tested, self._scaled(points))


def _points(conditions: Sequence[Condition], tested: np.ndarray, scaled: np.ndarray) -> Points:
    centred = scaled - tested.mean(0)
    warmer_c = centred @ np.array([one.is_temperature for one in conditions], dtype=float)
    return Points(centred / tested.std(0), (warmer_c / 20) ** 2)


def _in_cycles(log_lives: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(log_lives, 0, np.log(LONGEST_CYCLES)))
