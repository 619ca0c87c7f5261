"""The dual-branch CNN: the current cycle and the RUL from a window of discharge curves."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import Tensor

from rul.cells import Cell, columns
from rul.datamodules.batches import Batch
from rul.datamodules.curve_windows import CurveWindows
from rul.errors import RulError
from rul.features.curves.curve_windows import (
    CURVE_CHANNELS,
    SCALAR_CHANNELS,
    CurveView,
    CurveWindowSettings,
)
from rul.features.scaling import Scaler
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.models.contract import Answer, Model, Network, Query, State, answer_in_groups, labelled
from rul.models.registry import register
from rul.networks.dual_cnn import DualCnn, DualCnnShape
from rul.networks.weights import load_weights, weights_of
from rul.settings import Settings

_CELLS_AT_ONCE = 32
_WINDOWS_AT_ONCE = 128
_SENSOR_CHANNELS = (columns.TDLIN, columns.RESISTANCE)

Table = tuple[np.ndarray, np.ndarray]


class DualCnnSettings(Settings):
    """Without `max_cycles`, the outputs are clipped at twice the longest training life."""

    features: CurveWindowSettings
    network: DualCnnShape
    schedule: Schedule
    rul_weight: Annotated[float, Field(gt=0, le=1)]
    max_cycles: PositiveFloat | None
    sensor_noise: NonNegativeFloat = 0.0


class DualCnnStage(Stage):
    network: DualCnn

    def __init__(self, network: DualCnn, settings: DualCnnSettings, view: CurveView) -> None:
        super().__init__(network, settings.schedule)
        self.rul_weight = settings.rul_weight
        # Temperature and resistance differ from one cycler channel to the next, and a network
        # would learn to tell its few training cells by them. Random offsets prevent that.
        self.curve_noise, self.scalar_noise = (
            settings.sensor_noise * torch.tensor([name in _SENSOR_CHANNELS for name in channels])
            for channels in (view.curve_channels, view.scalar_channels)
        )

    def loss(self, batch: Batch) -> Tensor:
        curves, scalars, targets = batch
        noisy = _offset(curves, self.curve_noise), _offset(scalars, self.scalar_noise), targets
        return self._weighted_mse(self._errors(noisy))

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        errors = self._errors(batch)
        return {"val_loss": self._weighted_mse(errors), "val_score": errors[:, 1].abs().mean()}

    def _errors(self, batch: Batch) -> Tensor:
        curves, scalars, targets = batch
        return self.network(curves, scalars) - targets

    def _weighted_mse(self, errors: Tensor) -> Tensor:
        cycle_mse, rul_mse = (errors / self.network.unit_cycles).square().mean(dim=0)
        return (1 - self.rul_weight) * cycle_mse + self.rul_weight * rul_mse


def _offset(inputs: Tensor, spread: Tensor) -> Tensor:
    """Shift each channel of each window by a random multiple of that channel's `spread`."""
    if not spread.any():
        return inputs
    offsets = (torch.randn(inputs.shape[:2]) * spread).to(inputs.device)
    return inputs + offsets.view(*offsets.shape, *[1] * (inputs.ndim - 2))


@register
class DualCnnModel(Model[DualCnnSettings]):
    name = "dual_cnn"
    settings_class = DualCnnSettings

    def __init__(self, settings: DualCnnSettings) -> None:
        super().__init__(settings)
        self.window_cycles = settings.features.window_cycles
        least = (columns.QDLIN,), (columns.CAPACITY,)
        self.view = CurveView(settings.features, *least, np.full(2, np.nan))

    @property
    def uses_validation(self) -> bool:
        return True

    def signals(self) -> Sequence[str]:
        return self.view.curve_channels + self.view.scalar_channels

    def history_needed(self) -> str:
        return f"{self.window_cycles} cycles with valid {', '.join(self.signals())}"

    def usable(self, cell: Cell) -> np.ndarray:
        usable = np.zeros(len(cell), dtype=bool)
        usable[self.view.rows(cell)[self.window_cycles - 1 :]] = True
        return usable

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        self.view = CurveView.fit(self.settings.features, [*train, *val])
        tables, last_rows, targets = self._examples(train)
        self.curve_scaler, self.scalar_scaler = (
            Scaler.fit(np.concatenate(part), self.settings.features.scaling)
            for part in zip(*tables, strict=True)
        )
        max_cycles = self.settings.max_cycles or 2 * targets.sum(axis=1).max()
        self.network = self._new_network(tuple(targets.mean(axis=0)), max_cycles)
        fitter.fit(
            self.name,
            DualCnnStage(self.network, self.settings, self.view),
            self._windows(tables, last_rows, targets),
            self._windows(*self._examples(val)),
        )

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        rul_only = [replace(query, soh_cycles=query.cycles[:0]) for query in queries]
        return answer_in_groups(rul_only, self._answer, _CELLS_AT_ONCE)

    def state(self) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.network),
            **self.curve_scaler.state("curve_scaler"),
            **self.scalar_scaler.state("scalar_scaler"),
            "curve_channels": np.isin(CURVE_CHANNELS, self.view.curve_channels),
            "scalar_channels": np.isin(SCALAR_CHANNELS, self.view.scalar_channels),
            "grid_v": self.view.grid_v,
            "uses_changes": np.array(self.view.uses_changes),
        }

    def restore(self, state: State) -> None:
        self.view = CurveView(
            self.settings.features,
            tuple(compress(CURVE_CHANNELS, state["curve_channels"])),
            tuple(compress(SCALAR_CHANNELS, state["scalar_channels"])),
            state["grid_v"],
            bool(state["uses_changes"]),
        )
        self.curve_scaler = Scaler.restore(state, "curve_scaler")
        self.scalar_scaler = Scaler.restore(state, "scalar_scaler")
        self.network = self._new_network()
        load_weights(self.network, state)

    def networks(self) -> dict[str, Network]:
        curve_names, scalar_names = self.view.curve_channels, self.view.scalar_channels
        scalar_size = len(scalar_names), self.window_cycles
        inputs = {
            "curves": np.zeros((2, *self._curve_size()), dtype=np.float32),
            "scalars": np.zeros((2, *scalar_size), dtype=np.float32),
        }
        recipe = (
            f"curves is (batch, channel, cycle, point) with the channels {curve_names}"
            f"; scalars is (batch, channel, cycle) with {scalar_names}. Take the last "
            "features.window_cycles cycles, oldest first, repeating the last sound cycle in place "
            "of a bad one. Interpolate each curve at 1000 even voltages from grid_v[0] to "
            "grid_v[1]; if features.smoothing_points is not 0, apply a quadratic Savitzky-Golay "
            "filter of that length; average over equal runs to features.curve_points points. If "
            "uses_changes is true, subtract from every channel its median over the cell's first "
            "features.reference_cycles cycles. Then take (value - offset) / scale by channel, "
            "from curve_scaler and scalar_scaler. The output is (batch, 2): the current cycle and "
            "the RUL, in cycles."
        )
        return {self.name: Network(self.network, inputs, ["cycle_and_rul"], recipe)}

    def _curve_size(self) -> tuple[int, int, int]:
        points = self.settings.features.curve_points
        return len(self.view.curve_channels), self.window_cycles, points

    def _new_network(
        self, start_cycles: tuple[float, float] = (1.0, 1.0), max_cycles: float = 1.0
    ) -> DualCnn:
        scalars = len(self.view.scalar_channels)
        return DualCnn(self.settings.network, self._curve_size(), scalars, start_cycles, max_cycles)

    def _examples(self, cells: Sequence[Cell]) -> tuple[list[Table], list[np.ndarray], np.ndarray]:
        """Unscaled tables up to the end of life, their windows' last rows, and (cycle, RUL)."""
        tables, last_rows, targets = [], [], []
        for cell, life in labelled(cells):
            rows = self.view.rows(cell)
            rows = rows[cell.cycle_numbers[rows] <= life]
            shift = self.settings.features.shift_cycles
            ends = np.arange(len(rows) - 1, self.window_cycles - 2, -shift)[::-1]
            if len(ends):
                cycles = cell.cycle_numbers[rows[ends]]
                tables.append(self.view.table(cell, rows))
                last_rows.append(ends)
                targets.append(np.column_stack([cycles, life - cycles]))
        if not tables:
            raise RulError(
                f"dual_cnn needs {self.history_needed()} before the end of life, which none of "
                f"{', '.join(cell.cell_id for cell in cells[:6])} has. "
                "Use longer records, or lower features.window_cycles."
            )
        return tables, last_rows, np.concatenate(targets)

    def _windows(
        self, tables: list[Table], last_rows: list[np.ndarray], targets: np.ndarray | None = None
    ) -> CurveWindows:
        scaled = [
            (self.curve_scaler.apply(curves), self.scalar_scaler.apply(scalars))
            for curves, scalars in tables
        ]
        return CurveWindows(scaled, last_rows, self.window_cycles, targets)

    @torch.no_grad()
    def _answer(self, queries: Sequence[Query]) -> list[Answer]:
        tables, last_rows = [], []
        for query in queries:
            rows = self.view.rows(query.cell)
            last_rows.append(np.searchsorted(rows, query.cell.rows_at(query.cycles)))
            tables.append(self.view.table(query.cell, rows[: last_rows[-1][-1] + 1]))
        windows, device = self._windows(tables, last_rows), self.network.unit_cycles.device
        outputs = torch.cat(
            [
                self.network(*(part.to(device) for part in windows[positions])).cpu()
                for positions in torch.arange(len(windows)).split(_WINDOWS_AT_ONCE)
            ]
        )
        by_cell = outputs.double().split([len(rows) for rows in last_rows])
        return [
            Answer(
                rul_cycles=output[:, 1].numpy(),
                columns={"cycle_pred": output[:, 0].numpy()},
                features=self._summaries(table, rows),
            )
            for output, table, rows in zip(by_cell, tables, last_rows, strict=True)
        ]

    def _summaries(self, table: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
        curves, scalars = table
        values = np.column_stack([curves[rows].mean(axis=1), scalars[rows]])
        kind = "change in " if self.view.uses_changes else ""
        return {kind + name: column for name, column in zip(self.signals(), values.T, strict=True)}
