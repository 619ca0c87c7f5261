"""The held-out problems on which `fleet_selection.py` scores a setting."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rul.cells import Cell, columns

Fold = tuple[list[Cell], list[Cell]]  # cells to learn from, cells to score


def folds(cells: Sequence[Cell], count: int) -> list[Fold]:
    ranked = sorted(cells, key=lambda cell: cell.end_of_life or np.inf)
    parts = [[cell for cell in ranked[i::count] if cell.end_of_life] for i in range(count)]
    return [([cell for cell in ranked if cell not in part], part) for part in parts if part]


def thinned(cell: Cell, every: int = 50) -> Cell:
    kept = cell.cycles[(cell.cycle_numbers % every == 0) | (np.arange(len(cell)) == 0)]
    return replace(cell, cycles=kept, cycle_life=cell.end_of_life)


def spiked(cell: Cell, rng: np.random.Generator) -> Cell:
    """One capacity in twenty is off by up to 30%, with no flag."""
    factors = np.where(rng.random(len(cell)) < 0.05, rng.uniform(0.7, 1.3, len(cell)), 1)
    table = cell.cycles.assign(**{columns.CAPACITY: cell.capacity_ah * factors})
    return replace(cell, cycles=table, cycle_life=cell.end_of_life)


def slowed(cell: Cell, factor: float = 1.5) -> Cell:
    """As from another batch: the same curve at a slower pace, from 1% of SOH lower."""
    cycles = np.arange(1, int(factor * cell.cycle_numbers[-1]) + 1)
    margin = np.interp(cycles / factor, cell.cycle_numbers, cell.soh) - cell.end_of_life_fraction
    capacity_ah = (cell.end_of_life_fraction + 0.95 * margin) * cell.nominal_capacity_ah
    table = pd.DataFrame({columns.CYCLE: cycles, columns.CAPACITY: capacity_ah})
    return replace(cell, cycles=table, cycle_life=round(factor * (cell.end_of_life or 0)))


def stopped(cell: Cell, cycle: int) -> Cell:
    return cell if (cell.end_of_life or np.inf) <= cycle else cell.until(cycle)


def mit_studies(cells: Sequence[Cell]) -> dict[str, list[Fold]]:
    """`cells` are the 41 training cells."""
    rng, five = np.random.default_rng(0), folds(cells, 5)
    ranked = sorted(cells, key=lambda cell: cell.end_of_life or np.inf)
    first, second = ([c for c in ranked if c.cell_id.startswith(batch)] for batch in ("b1", "b2"))
    draws = [[ranked[i] for i in rng.permutation(len(ranked))] for _ in range(6)]
    return {
        "5 folds": five,
        "batch 1>2": [(first, second)],
        "batch 2>1": [(second, first)],
        "short>long": [(ranked[:30], ranked[30:])],
        "slower": [(a, [*map(slowed, b)]) for a, b in five],
        "4 cells": [(drawn[:4], drawn[4:]) for drawn in draws],
        "censored": [([stopped(cell, 500) for cell in a], b) for a, b in five],
        "every 50": [([*map(thinned, a)], [*map(thinned, b)]) for a, b in five],
        "all>every 50": [(a, [*map(thinned, b)]) for a, b in five],
        "spikes": [([spiked(c, rng) for c in a], [spiked(c, rng) for c in b]) for a, b in five],
    }


def simulated(
    count: int, life_cycles: float, power: float, noise_soh: float, seed: int = 0
) -> list[Cell]:
    """Fade as a power of the age, with noise and regeneration. Lives spread by about 40%."""
    rng, cells = np.random.default_rng(seed), []
    for number in range(count):
        life = life_cycles * rng.lognormal(0, 0.4)
        cycles = np.arange(1, round(1.2 * life) + 10)
        first_soh, age = rng.normal(1, 0.01), cycles / life
        fade = 0.3 * age + 0.7 * age ** (power * rng.lognormal(0, 0.15))
        pauses = (rng.random(len(age)) < 0.03) * rng.uniform(0, 6 * noise_soh, len(age))
        regained = np.convolve(pauses, np.exp(-np.arange(20) / 4))[: len(age)]
        soh = first_soh - (first_soh - 0.8) * fade + regained + rng.normal(0, noise_soh, len(age))
        table = pd.DataFrame({columns.CYCLE: cycles, columns.CAPACITY: np.maximum(soh, 0.3)})
        cells.append(Cell(f"cell{number}", 1.0, table, simulated=True))
    return cells


def simulated_studies() -> dict[str, list[Fold]]:
    short, long = simulated(60, 80, 1, 0.003), simulated(50, 5000, 0.5, 0.002)
    knee = simulated(80, 600, 6, 0.002)
    return {
        "straight": [(short[:20], short[20:])],
        "slowing": [(long[:20], long[20:])],
        "knee": [(knee[:40], knee[40:])],
        "knee, censored": [([stopped(cell, 500) for cell in knee[:40]], knee[40:])],
        "straight, 3 cells": [(short[i : i + 3], short[20:]) for i in range(0, 12, 3)],
    }
