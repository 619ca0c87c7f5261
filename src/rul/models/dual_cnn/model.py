"""From cells to the dual CNN's windows, and from its outputs to answers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch

from rul.cells import Cell, columns
from rul.datamodules.batches import NamedExamples
from rul.datamodules.curve_windows import CurveWindows
from rul.errors import RulError
from rul.features.curves.curve_windows import (
    CURVE_CHANNELS,
    SCALAR_CHANNELS,
    CurveView,
)
from rul.features.scaling import Scaler
from rul.fitting.fitter import Fitter
from rul.models.contract import Answer, Network, Query, State, answer_in_groups, labelled
from rul.models.dual_cnn.augmentation import WindowAugmentation
from rul.models.dual_cnn.module import FIELDS, DualCnn
from rul.models.dual_cnn.settings import DualCnnSettings
from rul.models.registry import register
from rul.models.staged_module import StagedModel
from rul.networks.dual_cnn import DualCnnNetwork, LogDualCnnNetwork
from rul.networks.weights import load_weights, weights_of

_CELLS_AT_ONCE = 32
_WINDOWS_AT_ONCE = 128

Table = tuple[np.ndarray, np.ndarray]


class _Examples(NamedTuple):
    """Each cell's unscaled table, and its windows' last rows; the rest has a row a window."""

    tables: list[Table]
    last_rows: list[np.ndarray]
    context: np.ndarray
    targets: np.ndarray | None = None


@register
class DualCnnModel(StagedModel[DualCnnSettings]):
    name = "dual_cnn"
    settings_class = DualCnnSettings

    def __init__(self, settings: DualCnnSettings) -> None:
        super().__init__(settings)
        self.window_cycles = settings.features.window_cycles
        self.is_log = settings.target == "log_rul"
        least = (columns.QDLIN,), (columns.CAPACITY,)
        self.view = CurveView(settings.features, *least, np.full(2, np.nan))

    @property
    def uses_validation(self) -> bool:
        return True

    @property
    def refits(self) -> bool:
        """Early windows give only one label for each cell, so every cell is needed."""
        return self._learns_from_changes

    def signals(self) -> Sequence[str]:
        return self.view.curve_channels + self.view.scalar_channels

    def history_needed(self) -> str:
        return f"{self.window_cycles} cycles with valid {', '.join(self.signals())}"

    def usable(self, cell: Cell) -> np.ndarray:
        usable = np.zeros(len(cell), dtype=bool)
        usable[self.view.rows(cell)[self.window_cycles - 1 :]] = True
        return usable

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        on_train = self.prepare(train, val, fitter.seed)
        on_val = self._windows(self._examples(val)) if val else None
        DualCnn().attach(self, train).fit_stage(fitter, self.name, on_train, on_val)

    def prepare(self, train: Sequence[Cell], val: Sequence[Cell], seed: int) -> CurveWindows:
        self.view = CurveView.fit(self.settings.features, [*train, *val])
        examples = self._examples(train, training=True)
        assert examples.targets is not None
        self.curve_scaler, self.scalar_scaler = (
            self._scaler(np.concatenate(part)) for part in zip(*examples.tables, strict=True)
        )
        max_cycles = self.settings.max_cycles or 2 * examples.targets.sum(axis=1).max()
        self.network = self._new_network(tuple(examples.targets.mean(axis=0)), max_cycles)
        windows = self._windows(examples)
        if isinstance(self.network, LogDualCnnNetwork):
            self.network.set_scales(*windows.extras)
        return windows

    def named_examples(self, cells: Sequence[Cell], *, training: bool) -> NamedExamples:
        return NamedExamples(FIELDS, self._windows(self._examples(cells, training=training)))

    def network_inputs(self, batch: Sequence[torch.Tensor]) -> Sequence[torch.Tensor]:
        """The thesis's network does not read the context."""
        return batch[: 3 if self.is_log else 2]

    def augmentation(self, train: Sequence[Cell]) -> WindowAugmentation:
        curve, capacity = np.empty(0), 0.0
        if self._learns_from_changes:
            when_new = (
                self.view.when_new(cell, rows)
                for cell in train
                if len(rows := self.view.rows(cell))
            )
            curves, capacities_ah = zip(*when_new, strict=True)
            curve = np.mean(curves, axis=0) / self.curve_scaler.scale[0]
            capacity = float(np.mean(capacities_ah) / self.scalar_scaler.scale[0])
        return WindowAugmentation(self.settings, self.view, curve, capacity)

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
            "features.window_cycles cycles, oldest first, repeating the last valid cycle in place "
            "of a bad one. Interpolate each curve at 1000 even voltages from grid_v[0] to "
            "grid_v[1]; if features.smoothing_points is not 0, apply a quadratic Savitzky-Golay "
            "filter of that length; average over equal runs to features.curve_points points. If "
            "uses_changes is true, subtract from every channel its median over the cell's first "
            "features.reference_cycles cycles. Then take (value - offset) / scale by channel, "
            "from curve_scaler and scalar_scaler. The output is (batch, 2): the current cycle and "
            "the RUL, in cycles."
        )
        if self.is_log:
            inputs["context"] = np.ones((2, 2), dtype=np.float32)
            recipe += (
                " context is (batch, 2), unscaled: the number of the last cycle, and the median "
                "capacity of the first features.reference_cycles cycles over the nominal capacity."
            )
        return {self.name: Network(self.network, inputs, ["cycle_and_rul"], recipe)}

    @property
    def _learns_from_changes(self) -> bool:
        return self.is_log and self.view.uses_changes

    def _scaler(self, values: np.ndarray) -> Scaler:
        scaler = Scaler.fit(values, self.settings.features.scaling)
        # No offset, so that a slower cell's input stays a multiple of a faster one's.
        return (
            Scaler(np.zeros_like(scaler.offset), scaler.scale)
            if self._learns_from_changes
            else scaler
        )

    def _curve_size(self) -> tuple[int, int, int]:
        points = self.settings.features.curve_points
        return len(self.view.curve_channels), self.window_cycles, points

    def _new_network(
        self, start_cycles: tuple[float, float] = (1.0, 1.0), max_cycles: float = 1.0
    ) -> DualCnnNetwork:
        scalars = len(self.view.scalar_channels)
        sizes = self.settings.network, self._curve_size(), scalars
        if self.is_log:
            return LogDualCnnNetwork(*sizes, self.view.uses_changes, max_cycles)
        return DualCnnNetwork(*sizes, start_cycles, max_cycles)

    def _context(self, cell: Cell, rows: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        first_soh = self.view.when_new(cell, rows)[1] / cell.nominal_capacity_ah
        return np.column_stack([cycles, np.full(len(cycles), first_soh)])

    def _examples(self, cells: Sequence[Cell], *, training: bool = False) -> _Examples:
        """Windows up to the end of life. The targets are the cycle and the RUL."""
        tables, last_rows, context, targets = [], [], [], []
        copies = self.settings.shifts.copies if training and self._learns_from_changes else 1
        for cell, life in labelled(cells):
            rows = self.view.rows(cell)
            rows = rows[cell.cycle_numbers[rows] <= life]
            shift = self.settings.features.shift_cycles
            ends = np.arange(len(rows) - 1, self.window_cycles - 2, -shift)[::-1].repeat(copies)
            if len(ends):
                cycles = cell.cycle_numbers[rows[ends]]
                tables.append(self.view.table(cell, rows))
                last_rows.append(ends)
                context.append(self._context(cell, rows, cycles))
                targets.append(np.column_stack([cycles, life - cycles]))
        if not tables:
            raise RulError(
                f"dual_cnn needs {self.history_needed()} before the end of life, which none of "
                f"{', '.join(cell.cell_id for cell in cells[:6])} has. "
                "Use longer records, or lower features.window_cycles."
            )
        return _Examples(tables, last_rows, np.concatenate(context), np.concatenate(targets))

    def _windows(self, examples: _Examples) -> CurveWindows:
        tables, last_rows, context, targets = examples
        extras = [context] if targets is None else [context, targets]
        scaled = [
            (self.curve_scaler.apply(curves), self.scalar_scaler.apply(scalars))
            for curves, scalars in tables
        ]
        return CurveWindows(scaled, last_rows, self.window_cycles, *extras)

    @torch.no_grad()
    def _answer(self, queries: Sequence[Query]) -> list[Answer]:
        tables, last_rows, context = [], [], []
        for query in queries:
            rows = self.view.rows(query.cell)
            last_rows.append(np.searchsorted(rows, query.cell.rows_at(query.cycles)))
            tables.append(self.view.table(query.cell, rows[: last_rows[-1][-1] + 1]))
            context.append(self._context(query.cell, rows, query.cycles))
        windows = self._windows(_Examples(tables, last_rows, np.concatenate(context)))
        device = self.network.unit_cycles.device
        outputs = torch.cat(
            [
                self.network(
                    *(part.to(device) for part in self.network_inputs(windows[batch]))
                ).cpu()
                for batch in torch.arange(len(windows)).split(_WINDOWS_AT_ONCE)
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
