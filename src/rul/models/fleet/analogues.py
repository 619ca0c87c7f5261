"""A nearest-neighbour search among the training cells' snapshots, and the RULs that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from rul.features.capacity.state import (
    LEVEL_AND_AGE,
    SHAPE,
    SHAPE_AND_PACE,
    FadeState,
    fade_state,
    slowed,
)
from rul.models.fleet.forest import Forest, Sample
from rul.models.fleet.snapshots import Snapshots, TrainingRecord, snapshots_of
from rul.settings import Settings

_FOLDS = 5
# Added to an RUL, as a share of the age, before its logarithm is taken.
_RUL_OFFSET = 0.1


class AnalogueSettings(Settings):
    moments_per_cell: Annotated[int, Field(ge=2)]
    trees: Annotated[int, Field(ge=2 * _FOLDS)]
    moments_per_tree: PositiveInt
    input_share: Annotated[float, Field(gt=0, le=1)]
    pace_jitter: NonNegativeFloat
    trim_share: Annotated[float, Field(ge=0, lt=0.5)]
    age_offset_share: NonNegativeFloat


@dataclass(frozen=True)
class Matches:
    """The snapshot that each tree found, shape (rows, trees); -1 for a tree that is left out."""

    by_shape: np.ndarray
    by_level: np.ndarray


@dataclass(frozen=True)
class Analogues:
    snapshots: Snapshots
    by_shape: Forest
    by_level: Forest

    @classmethod
    def fit(
        cls, lives: Sequence[TrainingRecord], settings: AnalogueSettings, rng: np.random.Generator
    ) -> tuple["Analogues", Matches]:
        """Also gives each snapshot's out-of-bag matches, from the trees that never saw its cell."""
        snapshots, state = snapshots_of(lives, settings.moments_per_cell)
        shape_bags = _bags(len(lives), settings.trees, rng)
        level_bags = _bags(len(lives), settings.trees // 2, rng)
        by_shape = _shape_forest(snapshots, state, SHAPE_AND_PACE, shape_bags, settings, rng)
        samples = (_sample(snapshots, state, bag, settings, rng) for bag in level_bags)
        by_level = Forest.grow(samples, LEVEL_AND_AGE, 1.0, rng)
        return cls(snapshots, by_shape, by_level), Matches(
            np.where(shape_bags.T[snapshots.cells], -1, by_shape.find(state.inputs)),
            np.where(level_bags.T[snapshots.cells], -1, by_level.find(state.inputs)),
        )

    def find(self, state: FadeState) -> Matches:
        return Matches(self.by_shape.find(state.inputs), self.by_level.find(state.inputs))

    def estimates(
        self,
        found: Matches,
        ages: np.ndarray,
        settings: AnalogueSettings,
        own_lives: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Three RULs a row: by shape, by level, and the mean of the cells that grew as old."""
        snapshots = self.snapshots
        offset = settings.age_offset_share * float(np.median(snapshots.lives))
        by_shape = _stretched_rul(snapshots, found.by_shape, ages, offset, settings.trim_share)
        by_level = _trimmed_mean(
            snapshots.remaining(found.by_level), found.by_level >= 0, settings.trim_share
        )
        by_age = snapshots.mean_remaining(ages, own_lives)
        return np.column_stack([by_shape, by_level, np.where(np.isnan(by_age), by_shape, by_age)])


def with_estimated_lives(
    lives: Sequence[TrainingRecord], settings: AnalogueSettings, rng: np.random.Generator
) -> list[TrainingRecord]:
    """Give each censored cell the life that its last state suggests.

    Only the shape of its curve is matched. The cells that failed first are the short-lived ones,
    so matching by age would bias these lives low.
    """
    observed = [life for life in lives if life.observed]
    censored = [life for life in lives if not life.observed]
    if not censored:
        return observed
    snapshots, state = snapshots_of(observed, settings.moments_per_cell)
    all_cells = np.ones((settings.trees, len(observed)), dtype=bool)
    forest = _shape_forest(snapshots, state, SHAPE, all_cells, settings, rng)
    last = FadeState.joined(
        [
            fade_state(life.history, life.history.cycles[-1:], life.threshold_soh)
            for life in censored
        ]
    )
    remaining = _stretched_rul(
        snapshots, forest.find(last.inputs), last.ages, 0, settings.trim_share
    )
    # A cell stopped early in its life, before any other failed, would add only this estimate.
    informative = last.ages >= np.minimum(remaining, snapshots.lives.min())
    return observed + [
        replace(life, cycles=float(cycles))
        for life, cycles, kept in zip(censored, last.ages + remaining, informative, strict=True)
        if kept
    ]


def _bags(cells: int, trees: int, rng: np.random.Generator) -> np.ndarray:
    """Which cells each tree sees: all but one fold, drawn anew after each round of folds."""
    folds = min(_FOLDS, cells)
    if folds == 1:
        return np.ones((trees, 1), dtype=bool)
    assignments = [rng.permutation(cells) % folds for _ in range(-(-trees // folds))]
    return np.array([assignment != fold for assignment in assignments for fold in range(folds)])[
        :trees
    ]


def _sample(
    snapshots: Snapshots,
    state: FadeState,
    bag: np.ndarray,
    settings: AnalogueSettings,
    rng: np.random.Generator,
) -> Sample:
    """Some snapshots of the cells in `bag`, and their log RULs."""
    rows = np.flatnonzero(bag[snapshots.cells])
    if len(rows) > settings.moments_per_tree:
        rows = rng.choice(rows, settings.moments_per_tree, replace=False)
    log_rul = np.log(snapshots.remaining(rows) + _RUL_OFFSET * snapshots.ages[rows])
    return Sample(rows, state.inputs[rows], log_rul)


def _shape_forest(
    snapshots: Snapshots,
    state: FadeState,
    columns: np.ndarray,
    bags: np.ndarray,
    settings: AnalogueSettings,
    rng: np.random.Generator,
) -> Forest:
    """Half of the trees sort snapshots by their RUL, and half by its ratio to the age.

    Each sees the snapshots at a perturbed ageing rate, so that none relies on an exact age.
    """
    samples = []
    for number, bag in enumerate(bags):
        rows, inputs, targets = _sample(snapshots, state, bag, settings, rng)
        if number >= len(bags) // 2:
            targets = targets - np.log(snapshots.ages[rows])
        jitter = rng.normal(0, settings.pace_jitter, len(rows))
        samples.append(Sample(rows, slowed(inputs, jitter), targets))
    return Forest.grow(samples, columns, settings.input_share, rng)


def _stretched_rul(
    snapshots: Snapshots,
    found: np.ndarray,
    ages: np.ndarray,
    offset_cycles: float,
    trim_share: float,
) -> np.ndarray:
    """A cell that took twice as long to get here has twice as long to go."""
    ratios = snapshots.remaining(found) / (snapshots.ages[found] + offset_cycles)
    typical = _trimmed_mean(np.log(ratios + _RUL_OFFSET), found >= 0, trim_share)
    return np.maximum(np.exp(typical) - _RUL_OFFSET, 0) * (ages + offset_cycles)


def _trimmed_mean(values: np.ndarray, counted: np.ndarray, trim_share: float) -> np.ndarray:
    """Of each row's counted values, without `trim_share` of them at each end."""
    ranked = np.sort(np.where(counted, values, np.inf), axis=1)
    count, ranks = counted.sum(axis=1, keepdims=True), np.arange(values.shape[1])
    shares = np.minimum(ranks + 1, count * (1 - trim_share)) - np.maximum(ranks, count * trim_share)
    weights = np.maximum(shares, 0)
    return np.vecdot(weights, np.where(ranks < count, ranked, 0)) / weights.sum(axis=1)
