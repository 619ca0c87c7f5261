"""RUL and SOH trajectory from capacity alone, by analogy with the training cells' lives."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from rul.cells import Cell
from rul.errors import RulError
from rul.features.capacity.state import FadeState, fade_state
from rul.features.capacity.trends import History, has_history
from rul.models.contract import ROLLOUT, Answer, Model, Query, SohSeries, State, labelled
from rul.models.fleet.analogues import Analogues, AnalogueSettings, with_estimated_lives
from rul.models.fleet.blend import Blend
from rul.models.fleet.forest import Forest
from rul.models.fleet.rollout import SHAPE_SHARES, Band, roll_out
from rul.models.fleet.snapshots import Snapshots, TrainingRecord
from rul.models.registry import register
from rul.settings import Settings

if TYPE_CHECKING:
    from rul.fitting.fitter import Fitter

_BATCH_ROWS = 500
_SNAPSHOTS_KEY = "moments"  # as saved models and config keys call them


class FleetSettings(Settings):
    leap_soh: PositiveFloat
    analogues: AnalogueSettings
    trusted_gaps: NonNegativeFloat
    band_level: Annotated[float, Field(gt=0, lt=1)]
    rollout_points: Annotated[int, Field(ge=5)]


@register
class Fleet(Model[FleetSettings]):
    name = "fleet"
    settings_class = FleetSettings

    def history_needed(self) -> str:
        return "one unflagged cycle with a capacity"

    def usable(self, cell: Cell) -> np.ndarray:
        return has_history(cell)

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: "Fitter") -> None:
        settings, rng = self.settings, np.random.default_rng(fitter.seed)
        lives = with_estimated_lives(self._lives(train), settings.analogues, rng)
        self.analogues, held_out = Analogues.fit(lives, settings.analogues, rng)
        snapshots = self.analogues.snapshots
        ages, true, estimates = np.zeros(0), np.zeros(0), np.zeros((0, 3))
        if len(lives) > 1:
            ages, true, own_lives = (
                snapshots.ages,
                snapshots.remaining(),
                snapshots.lives[snapshots.cells],
            )
            estimates = self.analogues.estimates(held_out, ages, settings.analogues, own_lives)
        self.blend = Blend.fit(estimates, ages, true, len(lives))
        predicted = self.blend.apply(estimates, ages, settings.trusted_gaps)
        self.band = Band.fit(predicted, true, snapshots.lives, settings.band_level)

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        answers: dict[int, Answer] = {}
        for batch in _batches(queries):
            answers |= zip(batch, self._answers([queries[i] for i in batch]), strict=True)
        return [answers.get(place, Answer(np.zeros(0))) for place in range(len(queries))]

    def state(self) -> dict[str, np.ndarray]:
        parts = vars(self.analogues) | {"blend": self.blend, "band": self.band}
        parts[_SNAPSHOTS_KEY] = parts.pop("snapshots")
        return {f"{name}.{k}": v for name, part in parts.items() for k, v in vars(part).items()}

    def restore(self, state: State) -> None:
        def part(name: str, kind: Any) -> Any:
            return kind(*(state[f"{name}.{field.name}"] for field in fields(kind)))

        self.analogues = Analogues(
            part(_SNAPSHOTS_KEY, Snapshots), part("by_shape", Forest), part("by_level", Forest)
        )
        self.blend, self.band = part("blend", Blend), part("band", Band)

    def _lives(self, cells: Sequence[Cell]) -> list[TrainingRecord]:
        first_labelled, _ = labelled(cells)[0]
        lives = []
        for cell in cells:
            history = History.of(cell, self.settings.leap_soh)
            end = cell.end_of_life or cell.cycle_numbers[-1]
            if np.count_nonzero(history.cycles <= end) > 1:
                observed = cell.end_of_life is not None
                lives.append(
                    TrainingRecord(history, cell.end_of_life_fraction, float(end), observed)
                )
        if not any(life.observed for life in lives):
            raise RulError(
                f"no training cell has two unflagged capacities up to its end of life; that of "
                f"{first_labelled.cell_id} is at cycle {first_labelled.end_of_life}. "
                "Check the nominal capacity and the end-of-life fraction."
            )
        return lives

    def _answers(self, queries: Sequence[Query]) -> Iterator[Answer]:
        settings = self.settings
        state = FadeState.joined(
            [
                fade_state(
                    History.of(q.cell, settings.leap_soh), q.cycles, q.cell.end_of_life_fraction
                )
                for q in queries
            ]
        )
        found = self.analogues.find(state)
        estimates = self.analogues.estimates(found, state.ages, settings.analogues)
        blended = self.blend.apply(estimates, state.ages, settings.trusted_gaps)
        rul = np.where(state.margin_soh > 0, np.maximum(blended, 1), 0)
        shapes = self.analogues.snapshots.shapes(found.by_shape, SHAPE_SHARES)
        sigmas = NormalDist().inv_cdf((1 + settings.band_level) / 2)
        rollouts = roll_out(state, rul, shapes, self.band, sigmas, settings.rollout_points)
        curves = np.array([rollouts.margin_soh, rollouts.low_soh, rollouts.high_soh])
        start = 0
        for query in queries:
            rows = slice(start, start := start + len(query.cycles))
            points = slice(*np.searchsorted(rollouts.rows, [rows.start, rows.stop]))
            starts = query.cycles[rollouts.rows[points] - rows.start]
            soh = np.maximum(curves[:, points] + query.cell.end_of_life_fraction, 0)
            yield Answer(
                rul[rows],
                features={"SOH lost since its peak": state.lost_soh[rows]},
                soh=[SohSeries(ROLLOUT, starts, starts + rollouts.ahead[points], *soh)],
            )


def _batches(queries: Sequence[Query]) -> Iterator[list[int]]:
    """The indices of the non-empty queries, in groups of a few hundred cycles."""
    batch: list[int] = []
    rows = 0
    for place, query in enumerate(queries):
        if len(query.cycles):
            batch.append(place)
            rows += len(query.cycles)
        if rows >= _BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch
