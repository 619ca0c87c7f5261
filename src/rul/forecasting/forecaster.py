"""From cells to their forecasts, as tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.errors import RulError
from rul.forecasting import messages
from rul.forecasting.calendar import with_dates
from rul.forecasting.reference_selection import Known, chosen_references, families, own_places
from rul.models.contract import ROLLOUT, SohSeries
from rul.models.general.lives import Lives, estimate_lives
from rul.models.general.network import LEVELS
from rul.models.general.references import References
from rul.models.general.weights import Weights, read_weights, shipped_weights
from rul.wording import PAST_END_OF_LIFE, first_refusal

__all__ = ["LEVELS", "Forecast", "forecast_cells"]

_CELLS_AT_ONCE = 500


@dataclass(frozen=True)
class Forecast:
    """`cells`, the rows of `predictions` and those of `life_quantiles` are in one order.

    Attributes:
        life_quantiles: of each life in cycles, at `LEVELS`; constant for a cell that has ended.
        refusals: a message for each cell that could not be answered.
        measured: these weights' error and coverage in laboratories left out of their training.
    """

    cells: list[Cell]
    predictions: pd.DataFrame
    soh: pd.DataFrame
    life_quantiles: np.ndarray
    refusals: list[str]
    notices: list[str]
    weights_version: str
    measured: pd.DataFrame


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
    asked, refusals = _answerable(cells, at_cycle)
    given = [Known.of(cell) for cell in like]
    ends = np.array([np.nan if one.ended_at is None else one.ended_at for one in asked], float)
    point, low, high = ends.copy(), ends.copy(), ends.copy()
    quantiles = np.repeat(ends[:, None], len(LEVELS), axis=1)
    soh_now = np.array([one.record.soh[-1] for one in asked])
    informing = np.zeros(len(asked), dtype=int)
    warnings, rests_on = [PAST_END_OF_LIFE] * len(asked), ["its measured end"] * len(asked)
    rollouts = {}
    for places, lives in running_lives(used, asked, given, alone):
        point[places], low[places], high[places] = lives.point, lives.low, lives.high
        quantiles[places], informing[places] = lives.quantiles, lives.ended + lives.running
        for row, place in enumerate(places):
            threshold = asked[place].record.threshold_soh
            soh_now[place] = threshold + lives.margin_now_soh[row]
            warnings[place] = messages.warnings(asked[place], lives, row, bool(given))
            rests_on[place] = messages.rests_on(lives.ended[row], lives.running[row])
            rollouts[place] = lives.rollout(row, threshold)
    answered = [one.cell for one in asked]
    cycles = np.array([cell.cycle_numbers[-1] for cell in answered])
    lives_by_name = {"pred": point, "low": low, "high": high}
    predictions = pd.DataFrame(
        {
            "cell_id": [cell.cell_id for cell in answered],
            "split": [cell.split or "" for cell in answered],
            "cycle": cycles,
            "rul_true": np.nan,
            **{
                f"rul_{name}": np.where(np.isnan(ends), life - cycles, 0).round(1)
                for name, life in lives_by_name.items()
            },
            "warning": warnings,
            **{f"life_{name}": life.round(1) for name, life in lives_by_name.items()},
            "soh_now": soh_now.round(6),
            "ended": ~np.isnan(ends),
            "references": informing,
            "rests_on": rests_on,
            "weights": used.card.version,
        }
    )
    useless = sum(not one.can_inform for one in given)
    return Forecast(
        cells=answered,
        predictions=with_dates(predictions, answered),
        soh=_soh_table(answered, dict(sorted(rollouts.items()))).assign(weights=used.card.version),
        life_quantiles=quantiles,
        refusals=refusals,
        notices=messages.notices(asked, like, useless, used.card),
        weights_version=used.card.version,
        measured=pd.DataFrame(used.card.measured),
    )


def running_lives(
    weights: Weights, cells: Sequence[Known], given: Sequence[Known], alone: bool
) -> Iterator[tuple[list[int], Lives]]:
    """The places of the cells that have not ended, some at a time, and their lives."""
    for family in families(cells):
        running = [place for place in family if cells[place].ended_at is None]
        if not running:
            continue
        neighbours = [] if alone or len(family) == 1 else [cells[place] for place in family]
        chosen = chosen_references(given, neighbours, cells[family[0]].record.threshold_soh)
        references = References.of(weights.network, chosen) if chosen else None
        for start in range(0, len(running), _CELLS_AT_ONCE):
            places = running[start : start + _CELLS_AT_ONCE]
            some = [cells[place] for place in places]
            allowed = np.ones((len(some), len(chosen)), dtype=bool)
            named = [(one.cell.cell_id, one.record) for one in some]
            for row, own in enumerate(own_places(named, chosen)):
                allowed[row, own] = False
            records, now = (
                [one.record for one in some],
                [one.cell.cycle_numbers[-1:] for one in some],
            )
            yield places, estimate_lives(weights, records, now, references, allowed)


def known_at(cell: Cell, cycle: int | None) -> Known:
    if cycle is not None:
        life = cell.cycle_life
        cell = cell.until(cycle)
        if life is not None and life <= cycle:
            cell = replace(cell, cycle_life=life)
    return Known.of(cell)


def _answerable(cells: Sequence[Cell], at_cycle: int | None) -> tuple[list[Known], list[str]]:
    asked, refusals = [], []
    for cell in cells:
        if at_cycle is not None and at_cycle < cell.cycle_numbers[0]:
            cause = f"its record begins after cycle {at_cycle}. Forecast from a later cycle."
        elif unknown := (one := known_at(cell, at_cycle)).cell.why_capacity_unknown:
            cause = unknown
        elif not len(one.record.cycles):
            cause = "it has no usable discharge capacity yet. rul prepare's report says why."
        else:
            asked.append(one)
            continue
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
