"""Correcting a model's answers by its errors on aged cells of the same batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from rul.cells import Cell
from rul.cells.identity import same_cells
from rul.errors import RulError
from rul.evaluation.intervals import Calibration
from rul.evaluation.protocol import usable_cycles
from rul.models.contract import LIFE, ROLLOUT, Answer, Model, Query, SohSeries
from rul.prediction.correction import error_quantiles
from rul.wording import counted, listed

UNCORRECTED = "no reference cell shows the model's error at this age, so it is not corrected"

_POINTS = 12  # spread over a reference's life, and as many again near its start
_MOST_REFERENCES = 40  # for one answer: those that the model takes to be most alike
_FARTHEST_RATIO = 1.5  # of the age asked about to a short reference's last cycle
_UNCALIBRATED_SD, _LEAST_BATCH_SD, _LEAST_SCATTER_SD = 0.3, 0.1, 0.01
_DEFAULT_LEVEL = 0.9


@dataclass(frozen=True)
class Reference:
    """A reference cell, and the life that the model gave it at each of `cycles`."""

    cell: Cell
    cycles: np.ndarray
    predicted_lives: np.ndarray

    @property
    def life_cycles(self) -> float:
        """A lower bound, if the cell is still running."""
        return self.cell.end_of_life or self.cell.cycle_numbers[-1]

    def predicted_when(self, cycles: np.ndarray, predicted_lives: np.ndarray) -> np.ndarray:
        """Its predicted lives at the stages of life that another cell has at `cycles`.

        A young cell is matched by its age, and an old one by the share of its predicted life
        that has passed. NaN where this record stops long before.
        """
        stages = np.minimum(cycles / predicted_lives, 1)
        own_stages = np.maximum.accumulate(np.minimum(self.cycles / self.predicted_lives, 1))
        # The tiny slope breaks ties in favour of the earliest age.
        by_stage = np.interp(stages, own_stages + 1e-9 * self.cycles, self.cycles)
        beyond = np.maximum(stages / own_stages[-1], 1)
        weight = stages**2
        ages = np.clip(cycles, 1, self.life_cycles) ** (1 - weight) * (by_stage * beyond) ** weight
        last = self.cycles[-1]
        is_whole = self.cell.end_of_life is not None and self.life_cycles <= _FARTHEST_RATIO * last
        predicted = np.exp(np.interp(ages, self.cycles, np.log(self.predicted_lives)))
        return np.where(is_whole | (ages <= _FARTHEST_RATIO * last), predicted, np.nan)


@dataclass(frozen=True)
class References:
    """`unused` says why each of the other cells given cannot serve."""

    used: Sequence[Reference]
    unused: Sequence[str]
    tells_life_once: bool
    calibration: Calibration | None

    @classmethod
    def of(cls, model: Model[Any], calibration: Calibration | None, cells: Sequence[Cell]) -> Self:
        if not model.gives_rul:
            raise RulError(
                f"{model.name} gives no RUL, so reference cells have nothing to correct. "
                "Leave out --like."
            )
        queries, unused = [], []
        for cell in cells:
            if missing := model.missing_signals(cell):
                unused.append(f"{cell.cell_id} lacks {missing}")
            elif len(cycles := _spread(usable_cycles(model, cell))):
                queries.append(Query(cell, cycles, cycles[:0]))
            else:
                unused.append(f"{cell.cell_id} lacks {model.history_needed()} before its end")
        if not queries:
            raise RulError(
                f"no reference cell can serve this {model.name} model: {listed(unused)}. "
                "Give aged cells that were measured like the training cells, or leave out --like."
            )
        used = [
            Reference(
                query.cell, query.cycles, predicted_lives(model.tells_life_once, query, answer)
            )
            for query, answer in zip(queries, model.predict(queries), strict=True)
        ]
        return cls(used, unused, model.tells_life_once, calibration)

    @property
    def level(self) -> float:
        return self.calibration.level if self.calibration else _DEFAULT_LEVEL

    def notices(self) -> list[str]:
        ended = sum(one.cell.end_of_life is not None for one in self.used)
        notices = [
            f"Answers and intervals are corrected by {counted(len(self.used), 'reference cell')}, "
            f"of which {counted(ended, 'has', 'have')} ended."
        ]
        return notices + [f"Not used as a reference: {listed(self.unused)}."] * bool(self.unused)

    def corrected(self, query: Query, answer: Answer) -> tuple[Answer, np.ndarray]:
        """`answer`, whose interval is the calibrated one, and which rows could be corrected."""
        assert answer.rul_cycles is not None
        cycles, predicted = query.cycles, predicted_lives(self.tells_life_once, query, answer)
        # A cell is no reference for itself: its own life is its future.
        (copies,) = same_cells([query.cell], [one.cell for one in self.used])
        serving = [
            one
            for one, is_copy in zip(self.used, copies, strict=True)
            if not is_copy and one.cell.end_of_life_fraction == query.cell.end_of_life_fraction
        ]
        lives = np.array([one.life_cycles for one in serving])
        running = np.array([one.cell.end_of_life is None for one in serving], dtype=bool)
        theirs = np.empty((len(cycles), len(serving)))
        for place, one in enumerate(serving):
            once = self.tells_life_once
            theirs[:, place] = (
                one.predicted_lives[0] if once else one.predicted_when(cycles, predicted)
            )
        errors, distances = np.log(lives / theirs), np.log(theirs / predicted[:, None])
        # A running cell is informative only once it has outlived its prediction.
        done = (np.isfinite(errors) & (~running | (errors > 0))).any(axis=1)

        ends = (answer.rul_low, answer.rul_cycles, answer.rul_high)
        ruls = np.array([np.full(len(cycles), np.nan) if end is None else end for end in ends])
        batch_sd = self._expected_sd(cycles + ruls)
        within = self.calibration.within_share if self.calibration else 1.0
        shares = np.array([1 - self.level, 1, 1 + self.level]) / 2
        for row in np.flatnonzero(done):
            known = np.flatnonzero(np.isfinite(errors[row]))
            # If there are too many, drop the weak lower bounds first.
            idle = running[known] & (errors[row, known] < np.median(errors[row, known]))
            kept = known[np.lexsort((np.abs(distances[row, known]), idle))[:_MOST_REFERENCES]]
            found = error_quantiles(
                errors[row, kept],
                running[kept],
                distances[row, kept],
                batch_sd=max(batch_sd[row], _LEAST_BATCH_SD),
                scatter_sd=max(within * batch_sd[row], _LEAST_SCATTER_SD),
                least_error=np.log(max(cycles[row], 1) / predicted[row]),
                shares=shares,
            )
            ruls[:, row] = np.maximum(predicted[row] * np.exp(found) - cycles[row], 0)
        return _with_ruls(query, answer, ruls, done), done

    def _expected_sd(self, lives: np.ndarray) -> np.ndarray:
        """The standard deviation of the log life, from the uncorrected interval's upper half."""
        sigmas = NormalDist().inv_cdf((1 + self.level) / 2)
        if self.tells_life_once and self.calibration:
            return np.full(lives.shape[1], self.calibration.log_ratio / sigmas)
        log_lives = np.log(np.maximum(lives, 1))
        return np.nan_to_num((log_lives[2] - log_lives[1]) / sigmas, nan=_UNCALIBRATED_SD)


def predicted_lives(tells_life_once: bool, query: Query, answer: Answer) -> np.ndarray:
    """The predicted life. An early-life model's may lie before the cycle asked about."""
    assert answer.rul_cycles is not None
    predicted = answer.columns[LIFE] if tells_life_once else query.cycles + answer.rul_cycles
    return np.maximum(predicted, 1.0)


def _spread(usable: np.ndarray) -> np.ndarray:
    usable = usable[usable > 0]
    if not len(usable):
        return usable
    ends = usable[0], usable[-1]
    wanted = np.rint([np.linspace(*ends, _POINTS), np.geomspace(*ends, _POINTS)])
    return usable[np.unique(np.searchsorted(usable, wanted, side="right") - 1)]


def _with_ruls(query: Query, answer: Answer, ruls: np.ndarray, done: np.ndarray) -> Answer:
    assert answer.rul_cycles is not None
    stretch = np.where(answer.rul_cycles >= 1, ruls[1] / np.maximum(answer.rul_cycles, 1), 1)
    columns = dict(answer.columns)
    if LIFE in columns:
        columns[LIFE] = np.where(done, query.cycles + ruls[1], columns[LIFE])
    return replace(
        answer,
        rul_low=ruls[0],
        rul_cycles=ruls[1],
        rul_high=ruls[2],
        never_crosses=None if answer.never_crosses is None else answer.never_crosses & ~done,
        columns=columns,
        soh=[_stretched(series, query.cycles, stretch) for series in answer.soh],
    )


def _stretched(series: SohSeries, starts: np.ndarray, stretch: np.ndarray) -> SohSeries:
    """A roll-out, stretched in time to cross the threshold at the corrected RUL."""
    if series.output != ROLLOUT or not len(series.cycles):
        return series
    factors = np.interp(series.from_cycles, starts, stretch)
    ahead = np.maximum(np.rint((series.cycles - series.from_cycles) * factors), 1).astype(int)
    kept = np.unique([series.from_cycles, ahead], axis=1, return_index=True)[1]
    low, high = (None if end is None else end[kept] for end in (series.low, series.high))
    from_cycles = series.from_cycles[kept]
    return SohSeries(ROLLOUT, from_cycles, from_cycles + ahead[kept], series.soh[kept], low, high)
