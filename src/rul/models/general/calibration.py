"""Adjusting the network's quantiles until they hold in laboratories that it has not seen."""

from typing import Self

import numpy as np
from pydantic import PositiveFloat

from rul.models.general.network import LEVELS, MEDIAN
from rul.settings import Settings

LEVEL = 0.9
LOW, HIGH = (int(np.argmin(abs(LEVELS - share))) for share in (0.05, 0.95))
EVIDENCE = ("none", "running", "mostly_running", "one", "few", "many")

_TYPICAL_AGE_CYCLES = 400
_LEAST_FACTOR = 0.5
# One laboratory's cells miss together, so twenty laboratories are a small sample. Fitted freely,
# the terms follow single laboratories, and the intervals hold less well in the next one.
_SHRINKAGE = 0.3
_LOGITS = np.log(LEVELS / (1 - LEVELS))


class Widening(Settings):
    """A factor on the distance of one tail's quantiles from their median.

    It starts from a value for each kind of `EVIDENCE`. To that are added a term for the logarithm
    of the age, and one for that of the forecast remaining life over the age.
    """

    none: PositiveFloat = 1.0
    running: PositiveFloat = 1.0
    mostly_running: PositiveFloat = 1.0
    one: PositiveFloat = 1.0
    few: PositiveFloat = 1.0
    many: PositiveFloat = 1.0
    per_log_age: float = 0.0
    per_log_ratio: float = 0.0

    @classmethod
    def fit(
        cls,
        needed: np.ndarray,
        terms: np.ndarray,
        weights: np.ndarray,
        shrinkage: float = _SHRINKAGE,
    ) -> Self:
        """Quantile regression of the factor that each held-out answer would have `needed`.

        `shrinkage` is a ridge penalty on all that departs from one common factor.
        """
        from scipy.optimize import minimize

        level, weights = (1 + LEVEL) / 2, weights / weights.sum()

        def pinball(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
            misses = needed - terms @ coefficients
            slopes = weights * (level - (misses < 0))
            kinds, trends = np.split(coefficients, [len(EVIDENCE)])
            departures = np.r_[kinds - kinds.mean(), trends]
            penalty = shrinkage * departures
            return slopes @ misses + penalty @ departures, 2 * penalty - slopes @ terms

        start = np.array(list(cls().model_dump().values()))
        bounds = [(_LEAST_FACTOR, None)] * len(EVIDENCE) + [(None, None)] * 2
        found = minimize(pinball, start, jac=True, bounds=bounds, tol=1e-10).x
        return cls(**dict(zip(cls.model_fields, found.round(3).tolist(), strict=True)))

    def factors(self, terms: np.ndarray) -> np.ndarray:
        return np.maximum(terms @ list(self.model_dump().values()), _LEAST_FACTOR)


def evidence_of(ended: np.ndarray, running: np.ndarray) -> np.ndarray:
    """The place in `EVIDENCE`, for so many ended and running references."""
    cases = [ended + running == 0, ended == 0, running > ended, ended == 1, ended < 5]
    return np.select(cases, range(len(cases)), len(cases))


def widening_terms(log_ratios: np.ndarray, ages: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """What the fields of `Widening` are multiplied by; limited to the range that was measured."""
    log_ages = np.clip(np.log(ages / _TYPICAL_AGE_CYCLES), -1.5, 2)
    kinds = np.eye(len(EVIDENCE))[evidence]
    return np.column_stack([kinds, log_ages, np.clip(log_ratios[:, MEDIAN], -3, 2)])


def widened(
    log_ratios: np.ndarray, terms: np.ndarray, lower: Widening, upper: Widening
) -> np.ndarray:
    median = log_ratios[:, [MEDIAN]]
    factors = np.where(LEVELS < 0.5, lower.factors(terms)[:, None], upper.factors(terms)[:, None])
    return median + factors * (log_ratios - median)


def given_survival(log_ratios: np.ndarray, survived: np.ndarray) -> np.ndarray:
    """The quantiles, given that each life has already passed the log ratio `survived`.

    Between and beyond the quantiles the distribution is taken as logistic.
    """
    found = log_ratios.copy()
    for row in np.flatnonzero(np.isfinite(survived)):
        passed = _extended(survived[row : row + 1], log_ratios[row], _LOGITS)
        # The odds of p + (1 - p) * level, where p is the probability that is ruled out.
        logits = np.logaddexp(passed - np.log1p(-LEVELS), _LOGITS)
        found[row] = _extended(logits, _LOGITS, log_ratios[row])
    return found


def _extended(x: np.ndarray, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes on beyond both ends."""
    left = np.clip(np.searchsorted(known_x, x) - 1, 0, len(known_x) - 2)
    slopes = np.diff(known_y)[left] / np.maximum(np.diff(known_x)[left], 1e-9)
    return known_y[left] + slopes * (x - known_x[left])
