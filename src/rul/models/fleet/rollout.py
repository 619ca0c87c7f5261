"""The SOH trajectory that goes with an RUL, and its band."""

from dataclasses import dataclass

import numpy as np

from rul.features.capacity.horizon import cycles_ahead
from rul.features.capacity.state import FadeState

SHAPE_SHARES = np.linspace(0, 1, 21)  # of the remaining life
# The training curves end at the threshold: a forecast runs on straight, but no deeper than this.
_DEEPEST_SOH = 0.15
_OFFSET_SHARE = 0.1  # of the mean life, as for the RUL's interval
_UNTESTED_RATIO = 2.0  # for one training cell, which leaves none to hold out
_SIGMAS_PER_MEDIAN_MISS = 1.4826


@dataclass(frozen=True)
class Band:
    """How much sooner or later than predicted the held-out training cells ended their lives."""

    ratio: np.ndarray
    offset_cycles: np.ndarray

    @classmethod
    def fit(
        cls, predicted: np.ndarray, true: np.ndarray, lives: np.ndarray, level: float
    ) -> "Band":
        offset = _OFFSET_SHARE * lives.mean()
        misses = np.abs(np.log((true + offset) / (predicted + offset)))
        # The new cell counts as one more, and as the worst.
        share = min(level * (len(lives) + 1) / len(lives), 1)
        ratio = np.exp(np.quantile(misses, share)) if len(misses) else _UNTESTED_RATIO
        return cls(np.array(ratio), np.array(offset))

    def bounds(self, rul_cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shifted = rul_cycles + self.offset_cycles
        return shifted / self.ratio - self.offset_cycles, shifted * self.ratio - self.offset_cycles


@dataclass(frozen=True)
class Rollouts:
    """Flat arrays, in the order of `rows`. SOH is counted from the threshold."""

    rows: np.ndarray
    ahead: np.ndarray
    margin_soh: np.ndarray
    low_soh: np.ndarray
    high_soh: np.ndarray


def roll_out(
    state: FadeState,
    rul_cycles: np.ndarray,
    shapes: np.ndarray,
    band: Band,
    sigmas: float,
    most_points: int,
) -> Rollouts:
    """Fit each row's shape between its present SOH and the threshold at its RUL.

    The band holds the same shape at the earliest and the latest RUL, and `sigmas` of the scatter
    of the cell's own measurements.
    """
    earliest, latest = band.bounds(rul_cycles)
    parts = [cycles_ahead(*pair, most_points) for pair in zip(rul_cycles, latest, strict=True)]
    rows, ahead = np.repeat(np.arange(len(parts)), list(map(len, parts))), np.concatenate(parts)
    now = state.margin_soh[rows]
    past_the_end = now + np.minimum(state.slope_per_cycle[rows], 0) * ahead

    def margins(crossing_cycles: np.ndarray) -> np.ndarray:
        places = ahead / np.maximum(crossing_cycles[rows], 1e-3) * (len(SHAPE_SHARES) - 1)
        before = np.minimum(places, len(SHAPE_SHARES) - 2).astype(int)
        first, second = shapes[rows, before], shapes[rows, before + 1]
        curve = np.where(
            now > 0, now * (first + (places - before) * (second - first)), past_the_end
        )
        return np.maximum(curve, np.minimum(now, 0) - _DEEPEST_SOH)

    curves = np.array([margins(cycles) for cycles in (rul_cycles, earliest, latest)])
    noise = sigmas * _SIGMAS_PER_MEDIAN_MISS * state.scatter_soh[rows]
    return Rollouts(rows, ahead, curves[0], curves.min(axis=0) - noise, curves.max(axis=0) + noise)
