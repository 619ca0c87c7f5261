"""Widening the network's quantiles until they hold in laboratories that it has not seen."""

from typing import Self

import numpy as np
from pydantic import PositiveFloat

from rul.models.general.network import LEVELS, MEDIAN
from rul.settings import Settings

LEVEL = 0.9
# A young cell's life has a long upper tail, so this is a tenth shorter than 5% to 95%.
LOW, HIGH = (int(np.argmin(abs(LEVELS - share))) for share in (0.03, 0.93))


class Widening(Settings):
    """A factor on the quantiles' distance from their median, by what an answer rests on."""

    none: PositiveFloat = 1.0
    running: PositiveFloat = 1.0
    mostly_running: PositiveFloat = 1.0
    one: PositiveFloat = 1.0
    few: PositiveFloat = 1.0
    many: PositiveFloat = 1.0

    @classmethod
    def fit(cls, needed: np.ndarray, evidence: np.ndarray, votes: np.ndarray) -> Self:
        """`needed` is the factor that each held-out answer would have needed."""
        factors = {}
        for place, name in enumerate(cls.model_fields):
            if (rows := evidence == place).any():
                factor = np.quantile(
                    needed[rows], LEVEL, weights=votes[rows], method="inverted_cdf"
                )
                factors[name] = round(max(float(factor), 0.5), 3)
        return cls(**factors)

    def apply(self, quantiles: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        median = quantiles[:, [MEDIAN]]
        factors = np.array(list(self.model_dump().values()))[evidence]
        return median + factors[:, None] * (quantiles - median)


def evidence_of(ended: np.ndarray, running: np.ndarray) -> np.ndarray:
    """The place among `Widening`'s fields, for so many ended and running references."""
    cases = [ended + running == 0, ended == 0, running > ended, ended == 1, ended < 5]
    return np.select(cases, range(len(cases)), len(cases))


def needed_factor(quantiles: np.ndarray, true: np.ndarray) -> np.ndarray:
    median = quantiles[:, MEDIAN]
    return (true - median) / (
        np.where(true > median, quantiles[:, HIGH], quantiles[:, LOW]) - median
    )
