"""Training episodes: ageing tests in which each cell is forecast with others as its references."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from rul.models.general.inputs import UNKNOWN, Record, moments
from rul.models.general.network import SHAPE_SHARES
from rul.models.general.references import CELLS, MOMENTS, moment_ages
from rul.models.general.training.fades import (
    Fade,
    check_up_rows,
    log_uniform,
)
from rul.models.general.training.simulation import simulated_laboratory
from rul.models.general.training.warping import warped_laboratory
from rul.settings import Settings

_TESTS_AT_ONCE = 32
_REFERENCE_COUNTS = np.array([1, 1, 1, 2, 3, 3, 5, 8, CELLS])


class EpisodeSettings(Settings):
    """There are `tests_per_cell` for each cell learnt from, and at most `most_tests`."""

    tests_per_cell: PositiveInt
    most_tests: PositiveInt
    simulated_share: Annotated[float, Field(ge=0, le=1)]
    warp: NonNegativeFloat


Laboratory = Sequence[Fade]


class Episodes(NamedTuple):
    """Arrays of shape (tests, cells, moments, ...).

    Attributes:
        log_life: of a cell that has not `ended`, its last cycle.
        known: whether the other cells may know this cell's life.
        references: for each moment, which cells it may look at.
    """

    inputs: np.ndarray
    log_age: np.ndarray
    log_life: np.ndarray
    ended: np.ndarray
    bend: np.ndarray
    weight: np.ndarray
    known: np.ndarray
    references: np.ndarray


class _Observed(NamedTuple):
    """One cell, as far as its test has got."""

    record: Record
    rows: np.ndarray
    life_cycles: float
    ended: bool
    future_soh: np.ndarray
    weight: np.ndarray
    known: bool


def episodes(
    laboratories: Sequence[Laboratory], settings: EpisodeSettings, rng: np.random.Generator
) -> Episodes:
    """Every laboratory is drawn equally often, however many cells it has."""
    cells = sum(map(len, laboratories))
    tests, filled = (
        min(settings.tests_per_cell * (cells or settings.most_tests), settings.most_tests),
        None,
    )
    for start in range(0, tests, _TESTS_AT_ONCE):
        count = min(_TESTS_AT_ONCE, tests - start)
        part = _encoded([_test(rng, laboratories, settings) for _ in range(count)])
        filled = filled or Episodes(
            *(np.empty((tests, *some.shape[1:]), some.dtype) for some in part)
        )
        for whole, some in zip(filled, part, strict=True):
            whole[start : start + count] = some
    assert filled is not None
    return filled


def _test(
    rng: np.random.Generator, laboratories: Sequence[Laboratory], settings: EpisodeSettings
) -> tuple[list[_Observed], np.ndarray]:
    running = rng.random() < 0.4
    kinds = 1 if rng.random() < 0.8 else rng.integers(2, 5)  # unrelated cells in one folder
    seen = []
    for count in 1 + rng.multinomial(CELLS - kinds, rng.dirichlet(np.ones(kinds))):
        if not laboratories or rng.random() < settings.simulated_share:
            fades, threshold = simulated_laboratory(rng, count)
        else:
            source = laboratories[int(rng.integers(len(laboratories)))]
            fades, threshold = warped_laboratory(rng, _drawn(rng, source, count), settings.warp)
        seen += _observed(rng, _logged(rng, fades, threshold), threshold, running)
    order = rng.random((CELLS, MOMENTS, CELLS)) + np.eye(CELLS)[:, None]
    counts = rng.choice(_REFERENCE_COUNTS, (CELLS, MOMENTS, 1))
    if running or kinds > 1:
        counts[rng.random(counts.shape) < 0.7] = CELLS
    return seen, order.argsort().argsort() < np.minimum(counts, CELLS - 1)


def _drawn(rng: np.random.Generator, fades: Sequence[Fade], count: int) -> list[Fade]:
    """Any cells, or neighbours in the list, which tend to share their conditions."""
    reach = len(fades) if rng.random() < 0.7 else min(2 * count, len(fades))
    places = rng.integers(len(fades)) + rng.choice(reach, count, replace=reach < count)
    return [fades[place % len(fades)] for place in places]


def _logged(
    rng: np.random.Generator, fades: list[Fade], threshold: float
) -> list[tuple[Fade, Record]]:
    """As a laboratory may record them: begun late, thinned, rescaled, spoilt and rounded."""
    lives = [max(fade.outcome(threshold)[0], 1) for fade in fades]
    life = float(np.median(lives))
    skipped = life * rng.uniform(0, 0.4) * (rng.random() < 0.1)
    restarts_count = rng.random() < 0.7
    spacing = life / log_uniform(rng, 4, 80) * (rng.random() < 0.35)
    spacing_variety, from_start = rng.random() * rng.integers(2), rng.random() < 0.8
    from_first, hinted = rng.random() < 0.15, rng.random() < 0.7
    outlier_odds = log_uniform(rng, 0.003, 0.05) * (rng.random() < 0.3)
    resolution = log_uniform(rng, 2e-4, 4e-3) * (rng.random() < 0.1)
    logged = []
    for fade, own_life in zip(fades, lives, strict=True):
        first = min(
            int(np.searchsorted(fade.cycles, min(skipped, own_life / 2))), len(fade.soh) - 2
        )
        shift = fade.cycles[first] - 1 if first and restarts_count else 0
        cycles, soh, trend = fade.cycles[first:] - shift, fade.soh[first:], fade.trend_soh[first:]
        if from_first:
            soh, trend = soh - soh[0] + 1, trend - soh[0] + 1
        fade = Fade(cycles, soh, trend, fade.chemistry)
        if spacing > 1:
            own_spacing = spacing * (own_life / life) ** (spacing_variety / 2)
            rows = check_up_rows(cycles, own_spacing, from_start)
            cycles, soh = cycles[rows], soh[rows]
        if outlier_odds:
            odds = np.full(len(soh), outlier_odds)
            odds[0] *= 5
            soh = soh + (rng.random(len(soh)) < odds) * rng.normal(-0.01, 0.015, len(soh))
        if resolution:
            soh = np.round(soh / resolution) * resolution
        logged.append((fade, Record(cycles, soh, threshold, fade.chemistry if hinted else UNKNOWN)))
    return logged


def _observed(
    rng: np.random.Generator, cells: list[tuple[Fade, Record]], threshold: float, running: bool
) -> list[_Observed]:
    """A running test stops all cells at about one age. Else each runs to its end, or most do."""
    count = len(cells)
    lives, ended = map(np.array, zip(*(fade.outcome(threshold) for fade, _ in cells), strict=True))
    lives = np.maximum(lives, 3)
    if running:
        longest = np.quantile(lives, 0.8)
        stop = moment_ages(rng.uniform(0.5 / MOMENTS, 1, 1), longest)
        stops = stop * np.exp(rng.normal(0, 0.5 * rng.random() * (rng.random() < 0.3), count))
        known = ended & (lives <= stops)
    else:
        cut = rng.random(count) < rng.random() * (rng.random() < 0.25)
        stops = np.where(cut, lives * rng.uniform(0.1, 1, count), np.inf)
        known = ended & (~cut | (rng.random() < 0.4))
    observed = []
    for place, (fade, record) in enumerate(cells):
        life, stop = lives[place], stops[place]
        asked = moment_ages((np.arange(MOMENTS) + rng.random(MOMENTS)) / MOMENTS, min(stop, life))
        weight = np.r_[0.6, np.ones(MOMENTS - 1)]
        if stop < life or not ended[place]:
            asked[-1] = min(stop, life)
        if stop < life:
            # Its earlier moments would tell the network that this cell is going to reach the stop.
            weight *= np.r_[np.full(MOMENTS - 1, 0.1), 5] if running else 0.3
        elif running:
            weight *= 0.1
        rows = np.maximum(np.searchsorted(record.cycles, asked, "right") - 1, 0)
        ages = np.maximum(record.cycles[rows], 1)
        weight *= (ages < life) * np.where(rows < 2, 0.4, 1) * (life > 20)
        ahead = ages[:, None] + (life - ages[:, None]) * SHAPE_SHARES
        future = np.interp(ahead, fade.cycles, fade.trend_soh)
        end = rows[-1] + 1
        record = replace(record, cycles=record.cycles[:end], soh=record.soh[:end])
        observed.append(_Observed(record, rows, life, ended[place], future, weight, known[place]))
    return observed


def _encoded(tests: Sequence[tuple[list[_Observed], np.ndarray]]) -> Episodes:
    cells = [cell for seen, _ in tests for cell in seen]
    found = moments([cell.record for cell in cells], [cell.rows for cell in cells])
    shape = (len(tests), CELLS, MOMENTS)
    margins = np.concatenate([cell.future_soh - cell.record.threshold_soh for cell in cells])
    bend = _bend_of(margins, found.margin_soh[:, None])
    lives = np.repeat([cell.life_cycles for cell in cells], MOMENTS)
    return Episodes(
        found.inputs.astype(np.float16).reshape(*shape, -1),
        np.log(found.ages, dtype=np.float32).reshape(shape),
        np.log(lives, dtype=np.float32).reshape(shape),
        np.repeat([cell.ended for cell in cells], MOMENTS).reshape(shape),
        bend.astype(np.float16).reshape(*shape, -1),
        np.array([cell.weight for cell in cells], dtype=np.float32).reshape(shape),
        np.repeat([cell.known for cell in cells], MOMENTS).reshape(shape),
        np.array([references for _, references in tests]),
    )


def _bend_of(margins: np.ndarray, now: np.ndarray) -> np.ndarray:
    return np.clip((margins - now * (1 - SHAPE_SHARES)) / (np.abs(now) + 0.01), -2, 2)
