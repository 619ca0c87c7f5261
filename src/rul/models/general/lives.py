"""The network's answers in cycles: calibrated quantiles of each life, and the fade until then."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rul.features.capacity.horizon import cycles_ahead
from rul.models.contract import ROLLOUT, SohSeries
from rul.models.general.calibration import HIGH, LOW, evidence_of
from rul.models.general.inputs import Record, moments
from rul.models.general.network import MEDIAN, SHAPE_SHARES
from rul.models.general.records import rows_by
from rul.models.general.references import References, encoded
from rul.models.general.weights import Weights

_COUNTS_FROM_WEIGHT = 0.05  # a reference with less has next to no say
_LONGEST_LIFE_CYCLES, _LONGEST_AGES = 200_000, 20  # whichever is more
_ROLLOUT_POINTS = 40
_SHARES = np.r_[0, SHAPE_SHARES, 1]
_SCATTER_TO_BAND = 1.7  # a mean miss of the neighbours' line, to 90% of a normal noise
_EASING_SOH = 0.02  # under the threshold nothing is forecast: the last slope goes on, and eases
_LAST_FADE_SOH = (0.05, 1.0)  # limits of that slope, as the loss over a whole life
_SHAPE_DOUBT = 0.02  # of the margin


@dataclass(frozen=True)
class Lives:
    """A row for each moment asked about.

    Attributes:
        ages: the cycle of the last measurement believed, which may be before the one asked about.
        log_ratios: quantiles of log(remaining life / age), before calibration.
        quantiles: of the life in cycles, at `LEVELS`.
        point: the life with the least expected relative error; a little under the median.
        ended: how many ended references had a say; `running` counts the others.
    """

    cycles: np.ndarray
    ages: np.ndarray
    log_ratios: np.ndarray
    quantiles: np.ndarray
    point: np.ndarray
    bend: np.ndarray
    margin_soh: np.ndarray
    margin_now_soh: np.ndarray
    scatter_soh: np.ndarray
    ended: np.ndarray
    running: np.ndarray

    @property
    def low(self) -> np.ndarray:
        return self.quantiles[:, LOW]

    @property
    def high(self) -> np.ndarray:
        return self.quantiles[:, HIGH]

    def rollout(self, row: int, threshold_soh: float) -> SohSeries:
        """The band is the same fade, stretched to both ends of the life's interval, plus noise."""
        cycle, age, margin = self.cycles[row], self.ages[row], max(self.margin_soh[row], 0)
        ends = self.point[row], self.quantiles[row, LOW], self.quantiles[row, HIGH]
        cycles = cycle + cycles_ahead(ends[0] - cycle, ends[2] - cycle, _ROLLOUT_POINTS)
        shape = margin * (1 - _SHARES)
        shape[1:-1] += np.clip(self.bend[row], -1, 1) * (margin + 0.01)
        shape[1:-1] = np.maximum(shape[1:-1], 0.1 * margin * (1 - SHAPE_SHARES))
        shape[0] = max(self.margin_now_soh[row], 0)
        shape[1] = min(shape[1], shape[0] + 2 * self.scatter_soh[row])
        lives = np.array(ends)[:, None]
        soh = threshold_soh + np.interp((cycles - age) / (lives - age), _SHARES, shape)
        last_fade = shape[-2] / (1 - _SHARES[-2]) * lives / (lives - age)
        beyond = np.clip(last_fade, *_LAST_FADE_SOH) * np.maximum(cycles / lives - 1, 0)
        middle, early, late = soh - _EASING_SOH * np.log1p(beyond / _EASING_SOH)
        noise = _SCATTER_TO_BAND * self.scatter_soh[row] + _SHAPE_DOUBT * margin
        low, high = np.minimum(early, middle) - noise, np.maximum(late, middle) + noise
        starts = np.full(len(cycles), cycle)
        return SohSeries(ROLLOUT, starts, cycles, *np.maximum([middle, low, high], 0))


def estimate_lives(
    weights: Weights,
    records: Sequence[Record],
    cycles: Sequence[np.ndarray],
    references: References | None = None,
    allowed: np.ndarray | None = None,
) -> Lives:
    """Each record from each of its `cycles`. `allowed` says which references a record may use."""
    network = weights.network
    found = moments(records, list(map(rows_by, records, cycles)))
    asked, now = encoded(network, found), np.concatenate(cycles)
    raw, ended, running = asked.raw, np.zeros(len(now), int), np.zeros(len(now), int)
    if references is not None:
        if allowed is None:
            allowed = np.ones((len(records), len(references.known)), dtype=bool)
        raw, say = references.correct(asked, allowed.repeat([len(c) for c in cycles], axis=0))
        counted = say > _COUNTS_FROM_WEIGHT
        ended, running = (counted[:, kind].sum(1) for kind in (references.known, ~references.known))
    outputs = network.outputs(raw.astype(float))
    widened = weights.card.widening.apply(outputs.quantiles, evidence_of(ended, running))

    longest = np.maximum(_LONGEST_LIFE_CYCLES, _LONGEST_AGES * now[:, None])

    def in_cycles(log_ratios: np.ndarray) -> np.ndarray:
        lives = np.minimum(found.ages[:, None] * (1 + np.exp(log_ratios)), longest)
        return np.maximum(lives, now[:, None] + 1)

    quantiles = in_cycles(widened)
    # For a very young cell, the least relative error would be had by guessing absurdly low.
    point = in_cycles(np.clip(outputs.point, widened[:, MEDIAN - 1], widened[:, HIGH])[:, None])[
        :, 0
    ]
    return Lives(
        *(now, found.ages, outputs.quantiles, quantiles, point, outputs.bend),
        *(found.margin_soh, found.margin_now_soh, found.scatter_soh, ended, running),
    )
