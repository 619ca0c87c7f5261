"""Simulated laboratories: fades with break-in, slowing, knees, regeneration and noise.

They widen the prior beyond the laboratories at hand, and model no real chemistry.
"""

import numpy as np

from rul.models.general.inputs import OXIDE, PHOSPHATE
from rul.models.general.training.fades import DENSE_CYCLES, Fade, log_uniform, random_threshold_soh

_LONGEST_LIVES = 12  # of the family's typical life
# These follow the public laboratories. Lives are to a loss of 20%.
_PHOSPHATE_LIFE_CYCLES, _OXIDE_LIFE_CYCLES, _LOG_LIFE_SD = 2000, 750, 0.9
_KNEE_ODDS = 0.45


def simulated_laboratory(rng: np.random.Generator, count: int) -> tuple[list[Fade], float]:
    """`count` cells of one kind, in groups that share their conditions; and a threshold.

    The typical life is that to a loss of about 20%, whatever the threshold.
    """
    start_soh = rng.normal(0.99, 0.05 if rng.random() < 0.8 else 0.1)
    threshold_soh = random_threshold_soh(rng, start_soh)
    phosphate = rng.random() < 0.3
    usual_life = _PHOSPHATE_LIFE_CYCLES if phosphate else _OXIDE_LIFE_CYCLES
    typical_life = np.clip(rng.lognormal(np.log(usual_life), _LOG_LIFE_SD), 80, 15_000)
    # A knee is likelier in a short life.
    knee_odds = _KNEE_ODDS - 0.12 * np.log(typical_life / usual_life)
    cycles = DENSE_CYCLES[: np.searchsorted(DENSE_CYCLES, _LONGEST_LIVES * typical_life)]
    departures = _Departures(rng, count)
    loss = _losses(rng, cycles / typical_life, departures, knee_odds)
    first = (
        start_soh + departures.draw(0.012) + rng.normal(0, log_uniform(rng, 1e-3, 0.01), (count, 1))
    )
    first = np.maximum(first, threshold_soh + 0.03)
    trend = first - loss * rng.lognormal(np.log(0.2), 0.25)
    soh = trend + _disturbances(rng, cycles, count, typical_life)
    ends = np.maximum((trend > threshold_soh - 0.03).sum(axis=1) + 2, 5)
    fades = [
        Fade(cycles[:end], soh[row, :end], trend[row, :end], PHOSPHATE if phosphate else OXIDE)
        for row, end in enumerate(ends)
    ]
    return fades, threshold_soh


class _Departures:
    """How each cell departs from its family: by its group's conditions, and on its own."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self.rng, self.count = rng, count
        self.groups = rng.integers(rng.choice([1, 3, 5, 10, 30, 30]), size=count)
        self.own_share = rng.uniform(0.1, 0.5)
        self.stress = self._normal()
        self.variety = rng.uniform(0.2, 1.7)

    def draw(self, size: float) -> np.ndarray:
        """Shape (cells, 1). Harsher conditions move every trait, each in its own way."""
        shared = self.rng.normal(0, 0.6) * self.stress
        return size * self.variety * self.rng.uniform(0.3, 1.2) * (shared + 0.8 * self._normal())

    def _normal(self) -> np.ndarray:
        own = self.own_share * self.rng.normal(size=self.count)
        return (self.rng.normal(size=30)[self.groups] + own)[:, None]


def _losses(
    rng: np.random.Generator, ages: np.ndarray, cells: _Departures, knee_odds: float
) -> np.ndarray:
    """Shape (cells, ages). The family's typical cell has lost 1 at an age of 1."""
    pace = np.exp(cells.stress * cells.variety * rng.uniform(0.15, 0.45))
    has_knee = rng.random() < knee_odds
    knee_share = rng.uniform(0.3, 0.98) if has_knee else 0.0
    # The steady fade may follow the calendar more than the stress that brings the knee.
    x = ages * pace ** (rng.uniform(-0.1, 1.1) if has_knee else 1)
    # A fade that will have no knee is more often one that slows down.
    powers = (0.5, 1.1) if has_knee else (0.35, 0.9)
    power = np.clip(rng.uniform(*powers) * np.exp(cells.draw(0.15)), 0.3, 1.5)
    straight = rng.random() * (rng.random() < 0.5)
    steady = (1 - straight) * x**power + straight * x
    if not has_knee and rng.random() < 0.25:  # a fast first stage gives way to a slow one
        first_stage, length = rng.uniform(0.2, 0.7), log_uniform(rng, 0.08, 0.6)
        steady += first_stage * (np.expm1(-x / length) / np.expm1(-1 / length) - steady)
    # The first cycles may lose capacity quickly, or gain some.
    settling = rng.choice([0, -log_uniform(rng, 0.005, 0.15), 1], p=[0.3, 0.22, 0.48])
    if settling > 0:
        settling = log_uniform(rng, 0.01, 0.4) * (1 - knee_share)
    time = log_uniform(rng, 0.01, 0.25 if settling > 0 else 0.12) * np.exp(cells.draw(0.4))
    size = np.minimum(settling * np.exp(cells.draw(0.5)), 0.6)
    total = (1 - knee_share - settling) * np.exp(cells.draw(0.3)) * steady - size * np.expm1(
        -x / time
    )
    if rng.random() < 0.4:  # a stretch of faster or slower fade
        step = np.tanh((x - rng.uniform(0.1, 1) * np.exp(cells.draw(0.3))) / rng.uniform(0.05, 0.3))
        total += (rng.normal(0.02, 0.04) + cells.draw(0.04)) * (step - step[:, :1])
    x = ages * pace * np.exp(cells.draw(0.25))
    if not has_knee:  # it may still come, for some of the cells
        knee_share, x = 0.3, x / log_uniform(rng, 1.3, 6) * np.exp(cells.draw(0.4))
    total += knee_share * _knee(rng, x, cells)
    # Each cell's pace drifts in a way that nothing foretells.
    clock = np.log(ages + 0.1)
    drift = sum(
        cells.draw(0.16) * np.sin(clock * log_uniform(rng, 0.6, 5) + rng.uniform(0, 7, (len(x), 1)))
        for _ in range(2)
    )
    return np.cumsum(np.diff(total, prepend=0) * np.exp(drift), axis=1)


def _knee(rng: np.random.Generator, x: np.ndarray, cells: _Departures) -> np.ndarray:
    """0 at the start, and 1 where `x` is 1."""
    sharpness = np.clip(log_uniform(rng, 2, 10) * np.exp(cells.draw(0.3)), 1.3, 20)
    form = rng.integers(3)
    if form == 0:
        return np.minimum(x, 4) ** sharpness
    if form == 1:
        return np.expm1(sharpness * np.minimum(x, 4)) / np.expm1(sharpness)
    onset, width = 1 - 1 / sharpness, rng.uniform(0.1, 0.6) / sharpness
    start, end = np.logaddexp(0, -onset / width), np.logaddexp(0, (1 - onset) / width)
    return (np.logaddexp(0, (x - onset) / width) - start) / (end - start)


def _disturbances(
    rng: np.random.Generator, cycles: np.ndarray, count: int, typical_life: float
) -> np.ndarray:
    """White noise, a room's changing temperature, and capacity that returns after each rest."""
    total = rng.normal(0, log_uniform(rng, 5e-5, 4e-3), (count, len(cycles)))
    for period in typical_life * np.exp(rng.uniform(-4, 0, 2)):
        phases = rng.uniform(0, 2 * np.pi, (count, 1))
        periods = period * np.exp(rng.normal(0, 0.2, (count, 1)))
        total += log_uniform(rng, 3e-5, 2.5e-3) * np.sin(2 * np.pi * cycles / periods + phases)
    if rng.random() < 0.3:  # pauses and restarts, which shift the capacity for a while
        size = log_uniform(rng, 0.002, 0.02)
        for _ in range(rng.integers(1, 6)):
            since = cycles - typical_life * rng.uniform(0, 1.3, (count, 1))
            fading = np.exp(-np.maximum(since, 0) / typical_life / log_uniform(rng, 0.01, 0.5))
            total += size * rng.normal(0.4, 1, (count, 1)) * (since > 0) * fading
    if rng.random() < 0.35:
        period = log_uniform(rng, 15, 200)
        since_rest = (cycles + rng.uniform(0, period, (count, 1)) * rng.integers(2)) % period
        sizes = log_uniform(rng, 1e-3, 0.03) * np.exp(rng.normal(0, 0.3, (count, 1)))
        total += sizes * (np.exp(-since_rest / (period * rng.uniform(0.05, 0.5))) - 0.25)
    return total
