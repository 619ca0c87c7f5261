"""From cells to their forecasts, as tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.cells.identity import same_cells
from rul.cells.status import with_removed_marked
from rul.errors import RulError
from rul.forecasting import messages
from rul.forecasting.answers import (
    Answers,
    last_measured_soh,
    may_be_failing,
    with_status_and_dates,
)
from rul.forecasting.reference_selection import ObservedCell, chosen_references, families
from rul.models.contract import ROLLOUT, SohSeries
from rul.models.general.calibration import HIGH, LEVEL, LOW
from rul.models.general.lives import LifeForecasts, estimate_lives
from rul.models.general.network import LEVELS, MEDIAN
from rul.models.general.references import References
from rul.models.general.weights import Weights, read_weights, shipped_weights
from rul.wording import PAST_END_OF_LIFE, first_refusal

__all__ = ["LEVELS", "Forecast", "forecast_cells"]

_CELLS_AT_ONCE = 500


@dataclass(frozen=True, kw_only=True)
class Forecast(Answers):
    """`life_quantiles` are of each life in cycles, at `LEVELS`; constant for an ended cell."""

    life_quantiles: np.ndarray
    observed: list[ObservedCell]
    like: list[ObservedCell]
    alone: bool
    weights: Weights

    def quantiles_at(self, threshold_soh: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Of the cycle at which each cell reaches this SOH (None: its own); and which have.

        A test goes on past such a level, so a cell may have crossed it since its last check-up.
        """
        cells = self.observed
        if threshold_soh is not None:
            cells = [one.at_threshold(threshold_soh) for one in cells]
        ends = _ends(cells)
        quantiles = np.repeat(ends[:, None], len(LEVELS), axis=1)
        found = running_lives(self.weights, cells, self.like, self.alone, from_last_usable=True)
        for places, lives in found:
            quantiles[places] = lives.quantiles
        return _allowing_for_drops(quantiles, cells), ~np.isnan(ends)


def forecast_cells(
    cells: Sequence[Cell],
    like: Sequence[Cell] = (),
    *,
    alone: bool = False,
    at_cycle: int | None = None,
    weights: Path | None = None,
) -> Forecast:
    """`cells` are cut at `at_cycle`, also as one another's references. `like` is taken whole."""
    used = shipped_weights() if weights is None else read_weights(weights)
    asked, refusals = _answerable(with_removed_marked(cells), at_cycle)
    given, ends = [ObservedCell.of(cell) for cell in like], _ends(asked)
    quantiles, steady = np.repeat(ends[:, None], len(LEVELS), axis=1), ends.copy()
    soh_now = np.array([last_measured_soh(one.cell) for one in asked])
    ended_references, running_references = np.zeros((2, len(asked)), dtype=int)
    warnings, rests_on = [PAST_END_OF_LIFE] * len(asked), ["its measured end"] * len(asked)
    rollouts = {}
    for places, lives in running_lives(used, asked, given, alone):
        quantiles[places], steady[places] = lives.quantiles, lives.if_steady
        ended_references[places], running_references[places] = lives.ended, lives.running
        for row, place in enumerate(places):
            threshold = asked[place].record.threshold_soh
            soh_now[place] = threshold + lives.margin_now_soh[row]
            warnings[place] = messages.warnings(asked[place], lives, row, bool(given))
            rests_on[place] = messages.rests_on(lives.ended[row], lives.running[row])
            rollouts[place] = lives.rollout(row, threshold)
    quantiles, running = _allowing_for_drops(quantiles, asked), np.isnan(ends)
    answered = [one.cell for one in asked]
    cycles = np.array([cell.cycle_numbers[-1] for cell in answered])
    lives_by_name = dict(
        zip(("pred", "low", "high"), quantiles.T[[MEDIAN, LOW, HIGH]], strict=True)
    )
    predictions = pd.DataFrame(
        {
            "cell_id": [cell.cell_id for cell in answered],
            "split": [cell.split or "" for cell in answered],
            "cycle": cycles,
            "rul_true": np.nan,
            **{
                f"rul_{name}": np.where(running, life - cycles, 0).round(1)
                for name, life in lives_by_name.items()
            },
            "warning": warnings,
            **{f"life_{name}": life.round(1) for name, life in lives_by_name.items()},
            "soh_now": np.maximum(soh_now, 0).round(6),
            "ended": ~running,
            "references": ended_references + running_references,
            "rests_on": rests_on,
            "weights": used.card.version,
            "life_if_steady": steady.round(1),
            "ended_references": ended_references,
        }
    )
    unusable = sum(not one.can_inform for one in given)
    return Forecast(
        cells=answered,
        predictions=with_status_and_dates(predictions, answered),
        soh=_soh_table(answered, dict(sorted(rollouts.items()))).assign(weights=used.card.version),
        refusals=refusals,
        notices=messages.notices(asked, like, unusable, used.card),
        interval_level=LEVEL,
        weights_version=used.card.version,
        measured=pd.DataFrame(used.card.measured),
        situation=messages.situation(
            ended_references[running], running_references[running], bool(given)
        ),
        life_quantiles=quantiles,
        observed=asked,
        like=given,
        alone=alone,
        weights=used,
    )


def running_lives(
    weights: Weights,
    cells: Sequence[ObservedCell],
    given: Sequence[ObservedCell],
    alone: bool,
    *,
    from_last_usable: bool = False,
) -> Iterator[tuple[list[int], LifeForecasts]]:
    """The places of the cells that have not ended, some at a time, and their lives."""
    for family in families(cells):
        running = [place for place in family if cells[place].ended_at is None]
        if not running:
            continue
        neighbours = [] if alone or len(family) == 1 else [cells[place] for place in family]
        chosen = chosen_references(given, neighbours, cells[family[0]].record.threshold_soh)
        references = References.of(weights.network, chosen) if chosen else None
        # A cell is no reference for itself: its own life is its future.
        own = same_cells([cells[place].cell for place in running], [one.cell for one in chosen])
        for start in range(0, len(running), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            some = [cells[place] for place in running[part]]
            now = [
                (o.record.cycles if from_last_usable else o.cell.cycle_numbers)[-1:] for o in some
            ]
            records = [one.record for one in some]
            yield running[part], estimate_lives(weights, records, now, references, ~own[part])


def _observed_at(cell: Cell, cycle: int | None) -> ObservedCell:
    if cycle is not None:
        life = cell.cycle_life
        cell = cell.until(cycle)
        if life is not None and life <= cycle:
            cell = replace(cell, cycle_life=life)
    return ObservedCell.of(cell)


def _ends(cells: Sequence[ObservedCell]) -> np.ndarray:
    return np.array([one.ended_at for one in cells], dtype=float)


def _allowing_for_drops(quantiles: np.ndarray, cells: Sequence[ObservedCell]) -> np.ndarray:
    """A cell that may be failing gets an interval that begins now."""
    for place, one in enumerate(cells):
        if may_be_failing(one.cell):
            quantiles[place, :MEDIAN] = one.cell.cycle_numbers[-1]
    return quantiles


def _answerable(
    cells: Sequence[Cell], at_cycle: int | None
) -> tuple[list[ObservedCell], list[str]]:
    asked, refusals = [], []
    for cell in cells:
        if at_cycle is not None and at_cycle < cell.cycle_numbers[0]:
            cause = f"its record begins after cycle {at_cycle}. Forecast from a later cycle."
        elif (one := _observed_at(cell, at_cycle)).can_be_forecast:
            asked.append(one)
            continue
        else:
            cause = (
                one.cell.why_capacity_unknown
                or "it has no usable discharge capacity yet. rul prepare's report says why."
            )
        refusals.append(f"cell {cell.cell_id}: {cause}")
    if not asked:
        raise RulError(
            first_refusal(refusals or ["there are no cells to forecast. Give at least one."])
        )
    return asked, refusals


def _soh_table(cells: Sequence[Cell], rollouts: dict[int, SohSeries]) -> pd.DataFrame:
    lengths = [len(series.cycles) for series in rollouts.values()]

    def joined(name: str) -> np.ndarray:
        return np.concatenate([np.zeros(0, int), *(getattr(s, name) for s in rollouts.values())])

    return pd.DataFrame(
        {
            "cell_id": pd.array([cells[at].cell_id for at in rollouts], "str").repeat(lengths),
            "split": pd.array([cells[at].split or "" for at in rollouts], "str").repeat(lengths),
            "output": ROLLOUT,
            "from_cycle": joined("from_cycles"),
            "cycle": joined("cycles"),
            "soh_true": np.nan,
            "soh_pred": joined("soh").round(6),
            "soh_low": joined("low").round(6),
            "soh_high": joined("high").round(6),
        }
    )
