"""The twins as the slides have them: every step is the same number of cycles."""

from collections.abc import Sequence
from math import ceil

import numpy as np
import torch

from rul.cells import Cell
from rul.datamodules.batches import NamedBatch
from rul.datamodules.indicator_windows import IndicatorSource, IndicatorWindows, indicator_windows
from rul.features.health_indicators import IndicatorRecord
from rul.models.contract import ROLLOUT, Answer, Network, Query, SohSeries, State
from rul.models.fade_forecaster.model import crossing_cycle
from rul.models.twin_lstm.twins import (
    ESTIMATE_RECIPE,
    FORECASTER,
    Source,
    Twins,
    as_tensor,
    lives_at_least,
)
from rul.networks.twin_lstm import Estimator, Forecaster
from rul.networks.weights import load_weights, weights_of


class FixedStepTwins(Twins):
    def prepare(self, train: Sequence[Cell], seed: int) -> NamedBatch:
        settings, steps_per_life = self.settings, self.settings.features.steps_per_life
        assert steps_per_life != "age"
        mean_life = float(np.mean(lives_at_least(train)))
        self.step_cycles = max(round(mean_life / steps_per_life), 1) if steps_per_life else 1
        sources = self._sources(train, self.step_cycles)
        self._calibrate(train, sources, seed)
        on_train = self._windows(sources, settings.augmentation.paces)

        self._new_forecaster()
        self._new_estimator()
        self.forecaster.mean_step.copy_(on_train.mean_step())
        self.forecaster.step_size.fill_(self.step_cycles / mean_life)
        return on_train.named()

    def examples(self, cells: Sequence[Cell], *, training: bool) -> NamedBatch:
        paces = self.settings.augmentation.paces if training else [1.0]
        return self._windows(self._sources(cells, self.step_cycles), paces).named()

    def forecaster_network(self) -> Forecaster:
        return self.forecaster

    def answer(self, query: Query) -> Answer:
        record, threshold = self.record(query.cell), query.cell.end_of_life_fraction
        ruls, never, latest, series = [], [], [], []
        for cycle in query.cycles.tolist():
            last_seen = self._last_seen(record, cycle)
            history = record.history(last_seen, self.step_cycles)
            soh = self._roll_out(record, history, cycle, self._estimator_for(record, last_seen))
            crossing = crossing_cycle((np.arange(len(soh)), soh), threshold)
            ruls.append(min(crossing, len(soh) - 1))
            never.append(np.isinf(crossing))
            latest.append(history[cycle - record.cycles[0]])
            ahead = np.arange(1, len(soh))
            series.append(SohSeries(ROLLOUT, np.full_like(ahead, cycle), cycle + ahead, soh[1:]))
        return Answer(
            rul_cycles=np.array(ruls, dtype=float),
            never_crosses=np.array(never),
            features=dict(zip(self.names[1:], np.transpose(latest)[1:], strict=True)),
            soh=series,
        )

    def state(self) -> dict[str, np.ndarray]:
        return {
            **super().state(),
            **weights_of(self.forecaster, FORECASTER),
            "step_cycles": np.array(self.step_cycles),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.step_cycles = state["step_cycles"].item()
        self._new_forecaster()
        load_weights(self.forecaster, state, FORECASTER)

    def networks(self) -> dict[str, Network]:
        size = 2, self.settings.features.input_steps, len(self.names)
        inputs = {"window": np.zeros(size, dtype=np.float32)}
        window = (
            f"window is (batch, step, indicator), with {', '.join(self.names)}, measured and "
            "denoised as rul.features.health_indicators does. Take features.input_steps cycles, "
            "step_cycles apart and oldest first, repeating the first cycle where the record is too "
            "short. Then take (value - scaler.offset) / scaler.scale. "
        )
        forecast = (
            "The output is the next features.output_steps steps, scaled alike. To roll out, append "
            "them and feed the last features.input_steps steps in again."
        )
        return {
            "lstm4to4": Network(self.forecaster, inputs, ["next_steps"], window + forecast),
            "lstm4to1": Network(self.estimator, inputs, ["capacity"], window + ESTIMATE_RECIPE),
        }

    def _new_forecaster(self) -> None:
        steps = self.settings.features.input_steps, self.settings.features.output_steps
        self.forecaster = Forecaster(self.settings.network, *steps, len(self.indicators))

    def _windows(self, sources: Sequence[Source], paces: Sequence[float]) -> IndicatorWindows:
        settings = self.settings
        return indicator_windows(
            [IndicatorSource(record, end, self._scaler_for(record)) for _, record, end in sources],
            self.step_cycles,
            paces=paces,
            future_steps=settings.sampling.rounds * settings.features.output_steps,
            max_windows=settings.max_windows,
            look_ahead=settings.look_ahead,
        )

    def _scaled_windows(
        self, record: IndicatorRecord, last_seen: int, cycles: np.ndarray
    ) -> np.ndarray:
        history = record.history(last_seen, self.step_cycles)
        return self._scaler_for(record).apply(record.windows(history, cycles, self.step_cycles))

    @torch.no_grad()
    def _roll_out(
        self, record: IndicatorRecord, history: np.ndarray, cycle: int, estimator: Estimator
    ) -> np.ndarray:
        """The SOH of `cycle` and of each cycle after it, up to the horizon."""
        length, scaler = self._limit_cycle(cycle) - cycle, self._scaler_for(record)
        window = scaler.apply(record.windows(history, np.array([cycle]), self.step_cycles))
        series = self.forecaster.roll_out(as_tensor(window), ceil(length / self.step_cycles))
        scaled = estimator(series[0].unfold(0, window.shape[1], 1).transpose(1, 2))
        soh = scaler.undo(scaled.double().numpy()[:, None])[:, 0]
        steps = self.step_cycles * np.arange(len(soh))
        return np.maximum(np.interp(np.arange(length + 1), steps, soh), 0)
