"""Gaussian-process regression of log life on standardised test conditions.

The covariance has a linear trend, which extrapolates, and a Matérn term for curvature. A test has
too few conditions to fix their sizes, so the answer is averaged over them: they are drawn from a
prior, and weighted by how well they explain the lives (adaptive importance sampling).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

_DRAWS, _ROUNDS = 192, 3
_MEAN_SD = 3.0
# Log-normal priors, as the median and the standard deviation of the logarithm. The first three are
# in log life; a length is in standard deviations of its condition.
_TREND, _CURVATURE, _LACK_OF_FIT, _LENGTH = (0.3, 0.6), (0.35, 0.7), (0.1, 0.7), (3.0, 0.8)
# Heat and cold both shorten a life, so its logarithm is expected to bend down with temperature.
_BEND_MEAN, _BEND_SD = -0.3, 0.4


class Points(NamedTuple):
    """`x` has a row for each point, and a column for each condition.

    `bend` is the square of the distance from the mean tested temperature, in steps of 20 °C.
    """

    x: np.ndarray
    bend: np.ndarray


@dataclass(frozen=True)
class Regression:
    """Each row of `sizes` is a draw: trend, curvature, lack of fit, and a length per condition."""

    tested: Points
    log_lives: np.ndarray
    variances: np.ndarray
    sizes: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, tested: Points, log_lives: np.ndarray, variances: np.ndarray) -> "Regression":
        priors = [_TREND, _CURVATURE, _LACK_OF_FIT, *[_LENGTH] * tested.x.shape[1]]
        medians, spreads = np.array(priors).T
        rng, centre, width = np.random.default_rng(0), np.zeros(len(medians)), np.ones(len(medians))
        residuals = log_lives - _prior_mean(tested, log_lives)
        for _ in range(_ROUNDS):
            noise = rng.standard_normal((_DRAWS // 2, len(medians)))
            noise = np.vstack([noise, -noise])
            scores = centre + width * noise
            sizes = medians * np.exp(spreads * scores)
            root = np.linalg.cholesky(_covariance(sizes, tested, variances))
            whitened = np.linalg.solve(root, residuals[:, None])[..., 0]
            misfit = (whitened**2).sum(1) + 2 * np.log(np.diagonal(root, 0, 1, 2)).sum(1)
            weights = scipy.special.softmax(((noise**2).sum(1) - (scores**2).sum(1) - misfit) / 2)
            centre = weights @ scores
            width = np.sqrt(weights @ (scores - centre) ** 2 + 0.1)
        kept = weights > 0.02 / _DRAWS
        return cls(tested, log_lives, variances, sizes[kept], weights[kept] / weights[kept].sum())

    def predict(self, asked: Points, shared_errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the log median life at each point.

        `shared_errors` are standard deviations of the tested lives that all move together.
        """
        between = _kernel(self.sizes, self.tested, asked)
        solved = np.linalg.solve(_covariance(self.sizes, self.tested, self.variances), between)
        residuals = self.log_lives - _prior_mean(self.tested, self.log_lives)
        means = _prior_mean(asked, self.log_lives) + residuals @ solved
        prior = np.diagonal(_covariance(self.sizes, asked, np.zeros(1)), 0, 1, 2)
        mean = self.weights @ means
        variances = prior - (between * solved).sum(1) + (means - mean) ** 2
        return mean, np.sqrt(self.weights @ (variances + (shared_errors @ solved) ** 2))


def _prior_mean(points: Points, log_lives: np.ndarray) -> np.ndarray:
    return log_lives.mean() + _BEND_MEAN * points.bend


def _covariance(sizes: np.ndarray, points: Points, variances: np.ndarray) -> np.ndarray:
    own = (sizes[:, 2, None, None] ** 2 + variances) * np.eye(len(points.x))
    return _kernel(sizes, points, points) + own


def _kernel(sizes: np.ndarray, a: Points, b: Points) -> np.ndarray:
    """Shape (draws, a, b)."""
    trend, curvature = sizes[:, 0, None, None], sizes[:, 1, None, None]
    distance = np.sqrt(3 * np.tensordot(sizes[:, 3:] ** -2, (a.x[:, None] - b.x) ** 2, (1, 2)))
    fixed = _MEAN_SD**2 + _BEND_SD**2 * np.outer(a.bend, b.bend)
    return fixed + trend**2 * (a.x @ b.x.T) + curvature**2 * (1 + distance) * np.exp(-distance)
