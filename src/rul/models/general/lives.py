"""The network's answers in cycles: calibrated quantiles of each life, and the fade until then."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rul.features.capacity.horizon import cycles_ahead
from rul.models.contract import ROLLOUT, SohSeries
from rul.models.general.calibration import (
    HIGH,
    LOW,
    evidence_of,
    given_survival,
    widened,
    widening_terms,
)
from rul.models.general.inputs import Record, moments
from rul.models.general.network import MEDIAN, SHAPE_SHARES
from rul.models.general.records import rows_by
from rul.models.general.references import References, encoded
from rul.models.general.weights import Weights

_COUNTS_FROM_WEIGHT = 0.05  # a reference with less hardly moves the answer
_LONGEST_LIFE_CYCLES, _LONGEST_AGES = 200_000, 20  # whichever is more
_ROLLOUT_POINTS = 40
_SHARES = np.r_[0, SHAPE_SHARES, 1]
_SCATTER_TO_BAND = 1.7  # a mean miss of the neighbours' line, to 90% of a normal noise
_EASING_SOH = 0.02  # under the threshold nothing is forecast: the last slope goes on, and eases
_LAST_FADE_SOH = (0.05, 1.0)  # limits of that slope, as the loss over a whole life
_SHAPE_ERROR = 0.02  # of the margin


@dataclass(frozen=True)
class LifeForecasts:
    """A row for each moment asked about.

    Attributes:
        ages: the cycle of the last usable measurement, which may be before the one asked about.
        log_ratios: quantiles of log(remaining life / age), before calibration.
        quantiles: of the life in cycles, at `LEVELS`.
        if_steady: the life if the fade goes on in a straight line; NaN if nothing has faded.
        ended: how many ended references moved the answer; `running` counts the others.
    """

    cycles: np.ndarray
    ages: np.ndarray
    log_ratios: np.ndarray
    quantiles: np.ndarray
    if_steady: np.ndarray
    bend: np.ndarray
    margin_soh: np.ndarray
    margin_now_soh: np.ndarray
    scatter_soh: np.ndarray
    ended: np.ndarray
    running: np.ndarray

    @property
    def median(self) -> np.ndarray:
        return self.quantiles[:, MEDIAN]

    @property
    def low(self) -> np.ndarray:
        return self.quantiles[:, LOW]

    @property
    def high(self) -> np.ndarray:
        return self.quantiles[:, HIGH]

    def rollout(self, row: int, threshold_soh: float) -> SohSeries:
        cycle, (median, high) = self.cycles[row], self.quantiles[row, [MEDIAN, HIGH]]
        cycles = cycle + cycles_ahead(median - cycle, high - cycle, _ROLLOUT_POINTS)
        starts = np.full(len(cycles), cycle)
        return SohSeries(ROLLOUT, starts, cycles, *self.soh_at(row, threshold_soh, cycles))

    def soh_at(self, row: int, threshold_soh: float, cycles: np.ndarray) -> np.ndarray:
        """The SOH, and the low and high end of its band.

        The band is the same fade, stretched to both ends of the life's interval, plus noise.
        """
        age, margin = self.ages[row], max(self.margin_soh[row], 0)
        ends = self.quantiles[row, [MEDIAN, LOW, HIGH]]
        shape = margin * (1 - _SHARES)
        shape[1:-1] += np.clip(self.bend[row], -1, 1) * (margin + 0.01)
        shape[1:-1] = np.maximum(shape[1:-1], 0.1 * margin * (1 - SHAPE_SHARES))
        shape[0] = max(self.margin_now_soh[row], 0)
        shape[1] = min(shape[1], shape[0] + 2 * self.scatter_soh[row])
        lives = ends[:, None]
        soh = threshold_soh + np.interp((cycles - age) / (lives - age), _SHARES, shape)
        last_fade = shape[-2] / (1 - _SHARES[-2]) * lives / (lives - age)
        beyond = np.clip(last_fade, *_LAST_FADE_SOH) * np.maximum(cycles / lives - 1, 0)
        middle, early, late = soh - _EASING_SOH * np.log1p(beyond / _EASING_SOH)
        noise = _SCATTER_TO_BAND * self.scatter_soh[row] + _SHAPE_ERROR * margin
        low, high = np.minimum(early, middle) - noise, np.maximum(late, middle) + noise
        return np.maximum([middle, low, high], 0)


def estimate_lives(
    weights: Weights,
    records: Sequence[Record],
    cycles: Sequence[np.ndarray],
    references: References | None = None,
    allowed: np.ndarray | None = None,
) -> LifeForecasts:
    """Each record from each of its `cycles`. `allowed` says which references a record may use."""
    network = weights.network
    found = moments(records, list(map(rows_by, records, cycles)))
    asked, now = encoded(network, found), np.concatenate(cycles)
    raw, ended, running = asked.raw, np.zeros(len(now), int), np.zeros(len(now), int)
    if references is not None:
        if allowed is None:
            allowed = np.ones((len(records), len(references.known)), dtype=bool)
        raw, weight = references.correct(asked, allowed.repeat([len(c) for c in cycles], axis=0))
        counted = weight > _COUNTS_FROM_WEIGHT
        ended, running = (counted[:, kind].sum(1) for kind in (references.known, ~references.known))
    outputs = network.outputs(raw.astype(float))
    card, ages = weights.card, found.ages
    terms = widening_terms(outputs.quantiles, ages, evidence_of(ended, running))
    ratios = widened(outputs.quantiles, terms, card.widening, card.upper_widening or card.widening)
    if card.conditions_on_survival:
        ratios = given_survival(ratios, np.log(np.where(now > ages, now / ages - 1, np.nan)))
    longest = np.maximum(_LONGEST_LIFE_CYCLES, _LONGEST_AGES * now)
    quantiles = np.clip(ages[:, None] * (1 + np.exp(ratios)), now[:, None] + 1, longest[:, None])
    fade_soh = np.where(found.fade_soh > 0, found.fade_soh, np.nan)
    steady = np.maximum(ages * (1 + found.margin_now_soh / fade_soh), now + 1)
    return LifeForecasts(
        *(now, ages, outputs.quantiles, quantiles, np.where(steady < longest, steady, np.nan)),
        *(outputs.bend, found.margin_soh, found.margin_now_soh, found.scatter_soh, ended, running),
    )
