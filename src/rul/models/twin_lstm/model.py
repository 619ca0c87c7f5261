"""The twin stacked LSTM: health indicators are rolled forward, then read as capacity."""

from collections.abc import Sequence
from math import ceil
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveInt

from rul.cells import Cell
from rul.datamodules.indicator_windows import (
    IndicatorSource,
    IndicatorWindows,
    indicator_windows,
    window_ends,
)
from rul.errors import RulError
from rul.features.health_indicators import INDICATORS, SIGNALS, IndicatorRecord, IndicatorSettings
from rul.features.pseudo_battery import pseudo_curves
from rul.features.scaling import Scaler
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.models.contract import ROLLOUT, Answer, Model, Network, Query, SohSeries, State
from rul.models.registry import register
from rul.models.twin_lstm.stages import (
    Augmentation,
    EstimatorStage,
    ForecasterStage,
    Sampling,
    Transfer,
    fine_tuned,
)
from rul.networks.twin_lstm import Estimator, Forecaster, TwinShape
from rul.networks.weights import load_weights, weights_of
from rul.settings import Settings

Lives = Annotated[float, Field(ge=1, le=20)]


class TwinLstmSettings(Settings):
    """`schedule` is the forecaster's. With its `patience` set, both twins use validation cells.

    Attributes:
        train_lives: a training cell is used up to this multiple of its life.
        horizon_lives: roll-outs run to this multiple of the longest training life.
        look_ahead: denoise, scale and fine-tune on a cell's whole record, its future included.
    """

    features: IndicatorSettings
    network: TwinShape
    schedule: Schedule
    estimator_schedule: Schedule
    sampling: Sampling
    augmentation: Augmentation
    transfer: Transfer
    max_windows: PositiveInt
    train_lives: Lives
    horizon_lives: Lives
    look_ahead: bool


@register
class TwinLstm(Model[TwinLstmSettings]):
    name = "twin_lstm"
    settings_class = TwinLstmSettings

    @property
    def uses_validation(self) -> bool:
        schedules = self.settings.schedule, self.settings.estimator_schedule
        return any(schedule.patience is not None for schedule in schedules)

    @property
    def looks_ahead(self) -> bool:
        return self.settings.look_ahead

    def signals(self) -> Sequence[str]:
        return SIGNALS

    def history_needed(self) -> str:
        return f"{self.settings.features.min_cycles} sound cycles, each with its charge"

    def usable(self, cell: Cell) -> np.ndarray:
        return IndicatorRecord.of(cell, self.settings.features).usable()

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        settings, steps_per_life = self.settings, self.settings.features.steps_per_life
        # A censored cell has lived at least as long as its record.
        lives = [cell.end_of_life or int(cell.cycle_numbers[-1]) for cell in train]
        self.seed, self.longest_life = fitter.seed, max(lives)
        self.step_cycles = max(round(np.mean(lives) / steps_per_life), 1) if steps_per_life else 1
        records = self._records(train)
        measured = np.concatenate([record.values[record.cycles <= end] for record, end in records])
        self.scaler = Scaler.fit(measured, settings.features.scaling)
        on_train = self._windows(records, settings.augmentation.paces)
        on_val = self._windows(self._records(val), [1.0]) if val else None

        self._new_networks()
        self.forecaster.mean_step.copy_(on_train.mean_step())
        self.forecaster.step_size.fill_(float(self.step_cycles / np.mean(lives)))
        fitter.fit(
            "lstm4to1",
            EstimatorStage(self.estimator, settings.estimator_schedule),
            on_train.for_estimator(),
            on_val.for_estimator() if on_val else None,
        )
        fitter.fit(
            "lstm4to4",
            ForecasterStage(
                self.forecaster,
                settings.schedule,
                settings.sampling,
                settings.augmentation,
                soh_scale=float(self.scaler.scale[0]),
            ),
            on_train.for_forecaster(),
            on_val.for_forecaster() if on_val else None,
        )

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return [self._answer(q) if len(q.cycles) else Answer(np.empty(0)) for q in queries]

    def state(self) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.forecaster, "network_4to4"),
            **weights_of(self.estimator, "network_4to1"),
            **self.scaler.state("scaler"),
            "seed": np.array(self.seed),
            "step_cycles": np.array(self.step_cycles),
            "longest_life": np.array(self.longest_life),
        }

    def restore(self, state: State) -> None:
        self.scaler, self.seed = Scaler.restore(state, "scaler"), state["seed"].item()
        self.step_cycles = state["step_cycles"].item()
        self.longest_life = state["longest_life"].item()
        self._new_networks()
        load_weights(self.forecaster, state, "network_4to4")
        load_weights(self.estimator, state, "network_4to1")

    def networks(self) -> dict[str, Network]:
        size = 2, self.settings.features.input_steps, len(INDICATORS)
        inputs = {"window": np.zeros(size, dtype=np.float32)}
        window = (
            f"window is (batch, step, indicator), with {', '.join(INDICATORS)}, measured and "
            "denoised as the twin_lstm page of the manual says. Take features.input_steps cycles, "
            "step_cycles apart and oldest first, repeating the first cycle where the record is too "
            "short. Then take (value - scaler.offset) / scaler.scale. "
        )
        forecast = (
            "The output is the next features.output_steps steps, scaled alike. To roll out, append "
            "them and feed the last features.input_steps steps in again."
        )
        estimate = (
            "The output is (batch,); output * scaler.scale[0] + scaler.offset[0] is the SOH at the "
            "window's last step. These are the weights before pseudo-battery fine-tuning, so they "
            "give the answers of model.transfer.share=0."
        )
        return {
            "lstm4to4": Network(self.forecaster, inputs, ["next_steps"], window + forecast),
            "lstm4to1": Network(self.estimator, inputs, ["capacity"], window + estimate),
        }

    def _new_networks(self) -> None:
        shape, features = self.settings.network, self.settings.features
        self.forecaster = Forecaster(shape, features.input_steps, features.output_steps)
        self.estimator = Estimator(shape, features.input_steps)

    def _records(self, cells: Sequence[Cell]) -> list[tuple[IndicatorRecord, int]]:
        """The cells that give an example, each with the last cycle to learn from."""
        found = []
        for cell in cells:
            record = IndicatorRecord.of(cell, self.settings.features)
            life = cell.end_of_life or np.inf
            end = int(min(self.settings.train_lives * life, cell.cycle_numbers[-1]))
            if len(window_ends(record, end, self.step_cycles)):
                found.append((record, end))
        if not found:
            raise RulError(
                f"twin_lstm needs {self.history_needed()}, and {self.step_cycles} more to learn "
                f"from, which none of {', '.join(cell.cell_id for cell in cells[:6])} has. "
                "Use longer records, or lower features.min_cycles."
            )
        return found

    def _windows(
        self, records: Sequence[tuple[IndicatorRecord, int]], paces: Sequence[float]
    ) -> IndicatorWindows:
        settings = self.settings
        return indicator_windows(
            [IndicatorSource(record, end, self._scaler_for(record)) for record, end in records],
            self.step_cycles,
            paces=paces,
            future_steps=settings.sampling.rounds * settings.features.output_steps,
            max_windows=settings.max_windows,
            look_ahead=settings.look_ahead,
        )

    def _scaler_for(self, record: IndicatorRecord) -> Scaler:
        if self.settings.look_ahead:
            return Scaler.fit(record.values, self.settings.features.scaling)
        return self.scaler

    def _answer(self, query: Query) -> Answer:
        record = IndicatorRecord.of(query.cell, self.settings.features)
        threshold = query.cell.end_of_life_fraction
        ruls, never, latest, series = [], [], [], []
        for cycle in query.cycles.tolist():
            last_seen = int(record.cycles[-1]) if self.settings.look_ahead else cycle
            history = record.history(last_seen, self.step_cycles)
            estimator = self._estimator_for(record, history, last_seen)
            soh = self._roll_out(record, history, cycle, estimator)
            crossing = cycles_to_threshold(soh, threshold)
            ruls.append(len(soh) - 1 if crossing is None else crossing)
            never.append(crossing is None)
            latest.append(history[cycle - record.cycles[0]])
            ahead = np.arange(1, len(soh))
            series.append(SohSeries(ROLLOUT, np.full_like(ahead, cycle), cycle + ahead, soh[1:]))
        return Answer(
            rul_cycles=np.array(ruls, dtype=float),
            never_crosses=np.array(never),
            features=dict(zip(INDICATORS[1:], np.transpose(latest)[1:], strict=True)),
            soh=series,
        )

    def _estimator_for(
        self, record: IndicatorRecord, history: np.ndarray, last_seen: int
    ) -> Estimator:
        """The estimator as fine-tuned on pseudo batteries of this cell."""
        transfer, scaler = self.settings.transfer, self._scaler_for(record)
        if not transfer.share:
            return self.estimator
        rows = np.flatnonzero(np.isfinite(record.values[:, 0]) & (record.cycles <= last_seen))
        rows = rows[: ceil(transfer.share * len(rows))]
        cycles, rng = record.cycles[rows], np.random.default_rng(self.seed)
        curves = pseudo_curves(cycles, record.values[rows, 0], transfer.pseudo_battery, rng)
        kept = slice(None, None, -ceil(len(rows) / transfer.max_windows))
        windows = scaler.apply(record.windows(history, cycles[kept], self.step_cycles))
        capacities = (curves[:, kept] - scaler.offset[0]) / scaler.scale[0]
        return fine_tuned(self.estimator, self._tensor(windows), self._tensor(capacities), transfer)

    @torch.no_grad()
    def _roll_out(
        self, record: IndicatorRecord, history: np.ndarray, cycle: int, estimator: Estimator
    ) -> np.ndarray:
        """The SOH of `cycle` and of each cycle after it, up to the horizon."""
        horizon = round(self.settings.horizon_lives * self.longest_life)
        length, scaler = max(horizon - cycle, self.longest_life), self._scaler_for(record)
        window = scaler.apply(record.windows(history, np.array([cycle]), self.step_cycles))
        series = self.forecaster.roll_out(self._tensor(window), ceil(length / self.step_cycles))
        scaled = estimator(series[0].unfold(0, window.shape[1], 1).transpose(1, 2))
        soh = scaler.undo(scaled.cpu().double().numpy()[:, None])[:, 0]
        steps = self.step_cycles * np.arange(len(soh))
        return np.maximum(np.interp(np.arange(length + 1), steps, soh), 0)

    def _tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.tensor(values, dtype=torch.float32, device=self.forecaster.step_size.device)


def cycles_to_threshold(soh: np.ndarray, threshold: float) -> float | None:
    """Where a curve with a value a cycle first falls under the threshold, between its values."""
    below = np.flatnonzero(soh < threshold)
    if not len(below):
        return None
    first = int(below[0])
    return first - (threshold - soh[first]) / (soh[first - 1] - soh[first]) if first else 0.0
