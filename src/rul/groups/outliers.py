"""Cells that fade unlike the others of their group, by what was measured and not by forecasts."""

from collections.abc import Iterable, Sequence

import numpy as np

from rul.cells import Cell

_LEAST_CELLS = 3
_AGES = 20
_NEIGHBOURS = 2
# A cell stands out by more than each of these: the group's scatter, its fade, and 2% of nominal.
_SIGMAS = 4
_SHARE_OF_FADE = 0.5
_LEAST_SOH = 0.02
_SIGMAS_PER_MEDIAN_MISS = 1.4826


def unlike_their_group(cells: Sequence[Cell], groups: Iterable[np.ndarray]) -> list[str]:
    """A sentence for each cell that stands out among the rows of its group, else ""."""
    found = [""] * len(cells)
    for rows in groups:
        measured = [row for row in rows if cells[row].comparable.sum() > 1]
        if len(measured) >= _LEAST_CELLS:
            for row, text in zip(measured, _judged([cells[row] for row in measured]), strict=True):
                found[row] = text
    return found


def _judged(cells: Sequence[Cell]) -> list[str]:
    """Each cell is judged at the last age that both it and half of the group have reached."""
    reached = np.sort([_judged_until(cell) for cell in cells])
    ages = np.linspace(0, reached[-max(-(-len(cells) // 2), _LEAST_CELLS)], _AGES + 1)[1:].round()
    # A cell that failed early is the likeliest to stand out, and may not reach the first age.
    ages = np.unique([*ages, min(reached[0], ages[0])])
    lost = np.array([_lost_soh(cell, ages) for cell in cells])
    usual = np.nanmedian(lost, axis=0)
    scatter = _SIGMAS_PER_MEDIAN_MISS * np.nanmedian(np.abs(lost - usual), axis=0)
    limit = np.maximum(np.maximum(_SIGMAS * scatter, _SHARE_OF_FADE * np.abs(usual)), _LEAST_SOH)
    found = []
    for own in lost:
        at = np.flatnonzero(np.isfinite(own))[-1]
        gap = own[at] - usual[at]
        found.append(
            f"fades {'faster' if gap > 0 else 'slower'} than the others: it had lost {own[at]:.1%} "
            f"by cycle {ages[at]:.0f}, and they {usual[at]:.1%}"
            if abs(gap) > limit[at]
            else ""
        )
    return found


def _judged_until(cell: Cell) -> float:
    """Past the end of life, curves part so fast that any cell would stand out."""
    return min(cell.cycle_numbers[cell.comparable][-1], cell.end_of_life or np.inf)


def _lost_soh(cell: Cell, ages: np.ndarray) -> np.ndarray:
    cycles, soh = cell.cycle_numbers[cell.comparable], cell.soh[cell.comparable]
    at = np.r_[cycles[0], ages]
    levels = np.interp(at, cycles, soh)
    if len(cycles) > _AGES:
        around = np.add.outer(np.searchsorted(cycles, at), np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1))
        # The window stays whole at either end, so that one wild value there does not count.
        around += np.maximum(-around[:, :1], 0) - np.maximum(around[:, -1:] - len(soh) + 1, 0)
        close = np.ptp(cycles[around], axis=1) <= 4 * _NEIGHBOURS
        levels = np.where(close, np.median(soh[around], axis=1), levels)
    return np.where(ages <= _judged_until(cell), levels[0] - levels[1:], np.nan)
