"""The situations in which a laboratory's cells are forecast, and each model's answers in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.forecasting.forecaster import known_at, running_lives
from rul.forecasting.reference_selection import Known, chosen_references
from rul.models.contract import Model, Query
from rul.models.general.calibration import evidence_of
from rul.models.general.inputs import Record
from rul.models.general.lives import Lives, estimate_lives
from rul.models.general.records import record_of
from rul.models.general.references import References
from rul.models.general.weights import Weights

SHORTEST_LIFE_CYCLES = 100
NO_REFERENCE = "no reference"
_DRAWS = 5
_DRAWN = {"one reference": 1, "three references": 3, "ten references": 10}
_ENDED_SHARES = {"running test, a fifth ended": 0.2, "running test, half ended": 0.5}
_EARLY = "running test, none ended"


@dataclass(frozen=True)
class Situation:
    """Each of `cells`, whole, is forecast from its `cycles`.

    Attributes:
        references: what may be learnt from. In a running test: all its cells, the running ones cut.
    """

    name: str
    cells: Sequence[Cell]
    cycles: Sequence[np.ndarray]
    references: Sequence[Cell]
    stop_cycle: int | None = None

    def rows(self) -> pd.DataFrame:
        counts = [len(cycles) for cycles in self.cycles]
        return pd.DataFrame(
            {
                "situation": self.name,
                "cell_id": np.repeat([cell.cell_id for cell in self.cells], counts),
                "cycle": np.concatenate(self.cycles),
                "life_true": np.repeat([_life(cell) for cell in self.cells], counts),
                "vote": np.repeat(1 / np.array(counts), counts) / len(counts),
            }
        )


def situations(laboratory: Sequence[Cell]) -> Iterator[Situation]:
    cells = [cell for cell in laboratory if _life(cell) >= SHORTEST_LIFE_CYCLES]
    cells = [cell for cell in cells if len(tenths(cell))]
    if not cells:
        return
    yield Situation(NO_REFERENCE, cells, list(map(tenths, cells)), [])
    rng = np.random.default_rng(0)
    for name, count in _DRAWN.items():
        for _ in range(_DRAWS * (len(cells) > count)):
            drawn = [cells[place] for place in rng.choice(len(cells), count, replace=False)]
            others = [cell for cell in cells if cell not in drawn]
            yield Situation(name, others, list(map(tenths, others)), drawn)
    lives = list(map(_life, cells))
    stops = {_EARLY: 0.8 * min(lives)}
    stops |= {name: np.quantile(lives, share) for name, share in _ENDED_SHARES.items()}
    for name, stop in stops.items():
        cut = {
            cell: known_at(cell, None if _life(cell) <= stop else int(stop))
            for cell in cells
            if cell.cycle_numbers[0] <= stop
        }
        cut = {cell: known for cell, known in cut.items() if len(known.record.cycles)}
        if running := [cell for cell in cut if _life(cell) > stop]:
            last = [cut[cell].cell.cycle_numbers[-1:] for cell in running]
            yield Situation(name, running, last, [known.cell for known in cut.values()], int(stop))


def tenths(cell: Cell) -> np.ndarray:
    """The last measurement by each tenth of the life, each once, and from the third on."""
    rows = np.unique(cell.rows_at(_life(cell) * np.arange(1, 10) / 10))
    cycles = cell.cycle_numbers[rows[rows >= 2]]
    return cycles[[len(_record_at(cell, cycle).cycles) > 0 for cycle in cycles]]


def general_answers(weights: Weights, situation: Situation) -> pd.DataFrame:
    """As `rul forecast` would answer, with the quantiles before calibration."""
    known, rows = [Known.of(cell) for cell in situation.references], situation.rows()
    if situation.stop_cycle is None:
        pairs = zip(situation.cells, situation.cycles, strict=True)
        records = [_record_at(cell, cycle) for cell, cycles in pairs for cycle in cycles]
        chosen = chosen_references(known, [], records[0].threshold_soh)
        references = References.of(weights.network, chosen) if chosen else None
        now = list(rows[["cycle"]].to_numpy())
        return rows.join(_table(estimate_lives(weights, records, now, references)))
    answers = [
        _table(lives).set_axis([known[place].cell.cell_id for place in places])
        for places, lives in running_lives(weights, known, [], alone=False)
    ]
    rows = rows.join(pd.concat(answers), on="cell_id")
    # A cell that was wrongly taken to have ended is scored with that answer.
    return rows.fillna({"life_pred": rows["cycle"]})


@lru_cache(maxsize=10_000)
def _record_at(cell: Cell, cycle: int) -> Record:
    return record_of(cell.until(cycle))


def model_answers(model: Model[Any], situation: Situation) -> pd.DataFrame:
    pairs = zip(situation.cells, situation.cycles, strict=True)
    answers = model.predict([Query(cell, cycles, cycles[:0]) for cell, cycles in pairs])
    remaining = np.concatenate([np.asarray(answer.rul_cycles) for answer in answers])
    rows = situation.rows()
    return rows.assign(life_pred=rows["cycle"] + remaining)


def _table(lives: Lives) -> pd.DataFrame:
    return (
        pd.DataFrame(lives.log_ratios)
        .add_prefix("log_ratio_")
        .assign(
            life_pred=lives.point, age=lives.ages, evidence=evidence_of(lives.ended, lives.running)
        )
    )


def _life(cell: Cell) -> int:
    return cell.end_of_life or 0
