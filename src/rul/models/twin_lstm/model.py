"""The twin stacked LSTM: health indicators are rolled forward, then read as capacity."""

from collections.abc import Sequence

import numpy as np
from torch.utils.data import TensorDataset

from rul.cells import Cell
from rul.datamodules.batches import NamedBatch, NamedExamples
from rul.features.health_indicators import ALL_INDICATORS, SIGNALS, indicators_of
from rul.fitting import threads
from rul.fitting.fitter import Fitter
from rul.models.contract import Answer, Network, Query, State
from rul.models.registry import register
from rul.models.staged_module import StagedModel
from rul.models.twin_lstm.age_steps import AgeStepTwins
from rul.models.twin_lstm.fixed_steps import FixedStepTwins
from rul.models.twin_lstm.module import TwinLstm
from rul.models.twin_lstm.settings import TwinLstmSettings
from rul.models.twin_lstm.twins import Twins


@register
class TwinLstmModel(StagedModel[TwinLstmSettings]):
    name = "twin_lstm"
    settings_class = TwinLstmSettings

    def __init__(self, settings: TwinLstmSettings) -> None:
        super().__init__(settings)
        self.twins = self._new_twins(indicators_of([], settings.features))

    @property
    def uses_validation(self) -> bool:
        schedules = self.settings.schedule, self.settings.estimator_schedule
        return any(schedule.patience is not None for schedule in schedules)

    @property
    def looks_ahead(self) -> bool:
        return self.settings.look_ahead

    def signals(self) -> Sequence[str]:
        return [name for place in self.twins.indicators for name in SIGNALS[place]]

    def history_needed(self) -> str:
        with_others = ", each with its indicators" if self.twins.indicators[1:] else ""
        return f"{self.settings.features.min_cycles} valid cycles{with_others}"

    def usable(self, cell: Cell) -> np.ndarray:
        return self.twins.record(cell).usable()

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        on_train = self.prepare(train, val, fitter.seed)
        on_val = self.twins.examples(val, training=False) if val else None
        module = TwinLstm().attach(self, train)
        for stage in module.stages:
            module.fit_stage(
                fitter,
                stage,
                TensorDataset(*module.stage_batch(stage, on_train)),
                TensorDataset(*module.stage_batch(stage, on_val)) if on_val else None,
            )
        module.requires_grad_(True)

    def prepare(self, train: Sequence[Cell], val: Sequence[Cell], seed: int) -> NamedBatch:
        self.twins = self._new_twins(indicators_of([*train, *val], self.settings.features))
        return self.twins.prepare(train, seed)

    def named_examples(self, cells: Sequence[Cell], *, training: bool) -> NamedExamples:
        return NamedExamples.of(self.twins.examples(cells, training=training))

    @threads.step_by_step()
    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return [self.twins.answer(q) if len(q.cycles) else Answer(np.empty(0)) for q in queries]

    def notices(self, cells: Sequence[Cell]) -> list[str]:
        return self.twins.notices(cells)

    def state(self) -> dict[str, np.ndarray]:
        return self.twins.state() | {"indicators": np.array(self.twins.indicators)}

    def restore(self, state: State) -> None:
        self.twins = self._new_twins(np.array(state.get("indicators", ALL_INDICATORS)).tolist())
        self.twins.restore(state)

    def networks(self) -> dict[str, Network]:
        return self.twins.networks()

    def _new_twins(self, indicators: Sequence[int]) -> Twins:
        by_age = self.settings.features.steps_per_life == "age"
        return (AgeStepTwins if by_age else FixedStepTwins)(self.settings, indicators)
