"""The twin stacked LSTM: health indicators are rolled forward, then read as capacity."""

from collections.abc import Sequence

import numpy as np

from rul.cells import Cell
from rul.features.health_indicators import ALL_INDICATORS, SIGNALS, indicators_of
from rul.fitting import threads
from rul.fitting.fitter import Fitter
from rul.models.contract import Answer, Model, Network, Query, State
from rul.models.registry import register
from rul.models.twin_lstm.age_steps import AgeStepTwins
from rul.models.twin_lstm.fixed_steps import FixedStepTwins
from rul.models.twin_lstm.settings import TwinLstmSettings
from rul.models.twin_lstm.twins import Twins


@register
class TwinLstmModel(Model[TwinLstmSettings]):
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
        return f"{self.settings.features.min_cycles} sound cycles{with_others}"

    def usable(self, cell: Cell) -> np.ndarray:
        return self.twins.record(cell).usable()

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        self.twins = self._new_twins(indicators_of([*train, *val], self.settings.features))
        self.twins.fit(train, val, fitter)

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
