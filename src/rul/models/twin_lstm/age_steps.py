"""The twins in steps that are shares of the cell's age, where the forecaster can be pretrained."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch

from rul.cells import Cell
from rul.datamodules.age_windows import AgeWindows, CellWindows, CycleSeries, training_starts, until
from rul.datamodules.batches import NamedBatch
from rul.features.age_steps import interpolated, past_shares
from rul.features.health_indicators import IndicatorRecord
from rul.models.contract import Answer, Network, Query, State
from rul.models.fade_forecaster.life_prior import LifePrior
from rul.models.fade_forecaster.model import FadeForecaster, typical_life_cycles
from rul.models.twin_lstm.twins import ESTIMATE_RECIPE, FORECASTER, Source, Twins, as_tensor
from rul.networks.age_forecaster import AgeForecaster

# Denoising works on steps of this share of the age, about the shortest span of a window.
_DENOISING_STEP_SHARE = 1 / 40


class AgeStepTwins(Twins):
    def prepare(self, train: Sequence[Cell], seed: int) -> NamedBatch:
        sources = self._sources(train, 1)
        self._calibrate(train, sources, seed)
        by_cell, for_estimator = self._examples(sources)

        self._new_forecaster()
        self._new_estimator()
        forecaster, records = self.forecaster, ((one.record, one.life) for one in by_cell)
        if self.settings.pretrained:
            forecaster.start_pretrained()
        if self.settings.weigh_lives:
            forecaster.life_prior = LifePrior.of(train)
        forecaster.typical_life_cycles = typical_life_cycles(records)
        examples = for_estimator | forecaster.examples(by_cell, self.settings.sampling.rounds)
        forecaster.fit_coupling(examples)
        return examples

    def examples(self, cells: Sequence[Cell], *, training: bool) -> NamedBatch:
        by_cell, for_estimator = self._examples(self._sources(cells, 1))
        return for_estimator | self.forecaster.examples(by_cell, self.settings.sampling.rounds)

    def forecaster_network(self) -> AgeForecaster:
        return self.forecaster.network

    def answer(self, query: Query) -> Answer:
        record, cycles = self.record(query.cell), query.cycles.tolist()
        scaler, shares = self._scaler_for(record), past_shares(self.settings.features.input_steps)
        windows = self._windows(record, query.cycles)
        limits = np.array([self._limit_cycle(cycle) for cycle in cycles])
        inputs = replace(windows, values=self._channels(query.cell, record, windows.values))
        multiples, forecasts = self.forecaster.roll_out(inputs, limits)
        forecasts[:, :, 0] += query.cell.end_of_life_fraction - scaler.offset[0]
        forecasts[:, :, 0] /= scaler.scale[0]

        # The estimator reads, at each step, the window that the cell would have had there.
        places = np.append(shares, multiples[1:])
        tiling = interpolated(np.outer(multiples, shares), places, np.eye(len(places)))
        series = np.concatenate([scaler.apply(windows.values), forecasts[:, 1:]], axis=1)
        curves = []
        for cycle, age, its_series in zip(cycles, windows.ages, series, strict=True):
            estimator = self._estimator_for(record, self._last_seen(record, cycle))
            with torch.no_grad():
                scaled = estimator(as_tensor(tiling @ its_series)).double().numpy()
            curves.append((age * multiples, scaled * scaler.scale[0] + scaler.offset[0]))
        answer = self.forecaster.answer(query, curves, limits, self.longest_life)
        latest = dict(zip(self.names[1:], windows.values[:, -1, 1:].T, strict=True))
        return replace(answer, features={**latest, **answer.features})

    def notices(self, cells: Sequence[Cell]) -> list[str]:
        return self.forecaster.notices(cells, self.settings.pretrained)

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | self.forecaster.state(FORECASTER)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._new_forecaster()
        self.forecaster.restore(state, FORECASTER)

    def networks(self) -> dict[str, Network]:
        forecaster = self.forecaster.exported(
            f"The channels are {', '.join(self.names)}, measured and denoised as "
            "rul.features.health_indicators does. Take the end-of-life fraction off the first; of "
            "the others take (value - scaler.offset) / scaler.scale. lstm4to1 corrects the first."
        )
        recipe = "window is that of lstm4to4, with the first channel scaled like the others. "
        inputs = {"window": forecaster.inputs["window"]}
        estimator = Network(self.estimator, inputs, ["capacity"], recipe + ESTIMATE_RECIPE)
        return {"lstm4to4": forecaster, "lstm4to1": estimator}

    def _new_forecaster(self) -> None:
        steps = self.settings.features.input_steps, self.settings.features.output_steps
        self.forecaster = FadeForecaster(self.settings.network, *steps, len(self.indicators))

    def _examples(self, sources: Sequence[Source]) -> tuple[list[CellWindows], NamedBatch]:
        """The forecaster's, and the estimator's."""
        by_cell, inputs, capacities = [], [], []
        for cell, record, end in sources:
            valid, scaler = np.isfinite(record.values[:, 0]), self._scaler_for(record)
            share = self.settings.max_windows / len(sources)
            usable = record.cycles[valid & record.usable()]
            starts = training_starts(usable, cell.end_of_life, share)
            if not len(starts):
                continue
            windows = self._windows(record, starts)
            inputs.append(scaler.apply(windows.values))
            capacities.append(scaler.apply(record.values[cell.rows_at(starts)])[:, 0])
            cycles, values = until((record.cycles[valid], record.filled(record.cycles[valid])), end)
            by_cell.append(
                CellWindows(
                    replace(windows, values=self._channels(cell, record, windows.values)),
                    (cycles, self._channels(cell, record, values)),
                    cell.end_of_life,
                )
            )
        if not by_cell:
            raise self._too_short([cell for cell, *_ in sources], 1)
        indicators, capacity = (as_tensor(np.concatenate(part)) for part in (inputs, capacities))
        return by_cell, {"indicators": indicators, "capacity": capacity}

    def _channels(self, cell: Cell, record: IndicatorRecord, values: np.ndarray) -> np.ndarray:
        """Indicators as the forecaster takes them."""
        margins = values[..., :1] - cell.end_of_life_fraction
        return np.concatenate([margins, self._scaler_for(record).apply(values)[..., 1:]], axis=-1)

    def _windows(
        self, record: IndicatorRecord, cycles: np.ndarray, last_seen: int | None = None
    ) -> AgeWindows:
        pasts = self._pasts(record, cycles, last_seen)
        return AgeWindows.of(pasts, self.settings.features.input_steps)

    def _pasts(
        self, record: IndicatorRecord, cycles: np.ndarray, last_seen: int | None
    ) -> Iterator[CycleSeries]:
        """Each ends at its last valid capacity: a value held after that would hide the fade."""
        valid = record.cycles[np.isfinite(record.values[:, 0])]
        for cycle in cycles.tolist():
            origin, seen = valid[valid <= cycle][-1], last_seen or self._last_seen(record, cycle)
            step = max(round(_DENOISING_STEP_SHARE * origin), 1)
            history = record.history(valid[valid <= seen][-1], step)
            yield until((record.cycles[0] + np.arange(len(history)), history), origin)

    def _scaled_windows(
        self, record: IndicatorRecord, last_seen: int, cycles: np.ndarray
    ) -> np.ndarray:
        return self._scaler_for(record).apply(self._windows(record, cycles, last_seen).values)
