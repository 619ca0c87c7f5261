"""Time-compensated voltage entropy: a few numbers a cycle that follow a cell's ageing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field
from scipy.special import entr

from rul.cells import Cell, columns
from rul.errors import RulError
from rul.features.caching import remembered
from rul.settings import Settings

Phase = Literal["discharge", "charge"]
Bins = Annotated[int, Field(ge=2, le=columns.TIME_GRID_POINTS)]

# Voltage, duration, and the column from which the mean current follows.
_SIGNALS = {
    "discharge": (columns.DISCHARGE_VOLTAGE, columns.DISCHARGE_TIME, columns.DISCHARGE_CURRENT),
    "charge": (columns.CHARGE_VOLTAGE, columns.CHARGE_TIME, columns.CHARGE_CAPACITY),
}
_SECONDS_PER_HOUR = 3600
_RECENT_CHARGES = 5
# A phase that stays in one bin has no entropy, and so no logarithm.
_LEAST_ENTROPY = 1e-3


class EntropySettings(Settings):
    """The first of `phases` also gives the current and the coarse histogram.

    Without phases, the capacity is the only input. With `optional_phases`, those that a training
    cell lacks are left out.
    """

    phases: Annotated[list[Phase], Field(max_length=2)]
    current_compensated: list[Phase]
    entropy_bins: Bins
    histogram_bins: Bins
    plain_entropy: bool
    partial_charge_share: Annotated[float, Field(ge=0, lt=1)]
    optional_phases: bool = False

    def with_phases(self, phases: Sequence[Phase]) -> Self:
        return self.model_copy(update={"phases": list(phases)})

    def for_cells(self, cells: Sequence[Cell]) -> Self:
        """An optional phase stays if each cell has it in at least half of its valid cycles."""
        if not self.optional_phases:
            return self
        return self.with_phases(
            [
                phase
                for phase in self.phases
                if cells and all(_mostly_logged(cell, phase) for cell in cells)
            ]
        )

    def signals(self) -> list[str]:
        return [name for phase in self.phases for name in _SIGNALS[phase]] or [columns.CAPACITY]

    def entropy_channels(self) -> list[str]:
        kinds = ("index", "entropy") if self.plain_entropy else ("index",)
        return [f"log {phase} {kind}" for phase in self.phases for kind in kinds] or ["log SOH"]

    def channels(self) -> list[str]:
        """What `EntropyView.inputs` gives for a cycle, in order."""
        if not self.phases:
            return self.entropy_channels()
        bins = [f"{self.phases[0]} bin {number + 1}" for number in range(self.histogram_bins)]
        return [*self.entropy_channels(), f"log {self.phases[0]} C-rate", *bins]


@dataclass(frozen=True)
class PhaseValues:
    """One entry for each row asked about. Entropy is in nats."""

    entropy: np.ndarray
    index: np.ndarray
    c_rate: np.ndarray
    voltage_v: np.ndarray


@dataclass(frozen=True)
class EntropyView:
    """What the training cells fix for each phase: the histogram's range, and lambda."""

    settings: EntropySettings
    range_v: Mapping[Phase, np.ndarray]
    shortest_s: Mapping[Phase, float]

    @classmethod
    def fit(cls, settings: EntropySettings, cells: Sequence[Cell]) -> Self:
        range_v, shortest_s = {}, {}
        for phase in settings.phases:
            voltage, duration, _ = _SIGNALS[phase]
            ends_v, durations_s = [], []
            for cell in cells:
                if len(rows := valid_rows(cell, phase, settings)):
                    curves = cell.curves(voltage, rows)
                    ends_v.append([np.fmin.reduce(curves, axis=1), np.fmax.reduce(curves, axis=1)])
                    durations_s.append(cell.values(duration)[rows].min())
            if ends_v:
                range_v[phase] = np.nanmedian(np.concatenate(ends_v, axis=1), axis=1).astype(float)
                shortest_s[phase] = float(min(durations_s))
            if not ends_v or not range_v[phase][0] < range_v[phase][1]:
                raise RulError(
                    f"none of {', '.join(cell.cell_id for cell in cells[:6])} has a valid {phase} "
                    f"whose voltage varies. Check the data with rul prepare, or leave {phase} out "
                    "of features.phases."
                )
        return cls(settings, range_v, shortest_s)

    def measure(self, cell: Cell, phase: Phase, rows: np.ndarray) -> PhaseValues:
        """The index is lambda x entropy / duration, divided by the C-rate if compensated."""
        duration_s, c_rate = (values[rows] for values in _duration_and_c_rate(cell, phase))
        voltage_v = cell.curves(_SIGNALS[phase][0], rows)
        shares = histogram(voltage_v, self.range_v[phase], self.settings.entropy_bins)
        entropy = np.maximum(entr(shares).sum(axis=1), _LEAST_ENTROPY)
        index = self.shortest_s[phase] * entropy / duration_s
        if phase in self.settings.current_compensated:
            index /= c_rate
        return PhaseValues(entropy, index, c_rate, voltage_v)

    @remembered
    def inputs(self, cell: Cell, cycles: np.ndarray) -> np.ndarray:
        """Shape (cycles, channels). A bad or absent cycle repeats the last valid one before it."""
        settings, entropies, operation = self.settings, [], []
        if not settings.phases:
            entropies = [cell.soh[_latest(cell, _capacity_rows(cell), cycles)]]
        for number, phase in enumerate(settings.phases):
            rows = _latest(cell, valid_rows(cell, phase, settings), cycles)
            values = self.measure(cell, phase, rows)
            entropies += [values.index, values.entropy][: 1 + settings.plain_entropy]
            if number == 0:
                coarse = histogram(values.voltage_v, self.range_v[phase], settings.histogram_bins)
                operation = [np.log(values.c_rate), coarse]
        return np.column_stack([*np.log(entropies), *operation]).astype(np.float32)

    def state(self) -> dict[str, np.ndarray]:
        return {
            **{f"{phase}.range_v": ends for phase, ends in self.range_v.items()},
            **{f"{phase}.shortest_s": np.array(time) for phase, time in self.shortest_s.items()},
        }

    @classmethod
    def restore(cls, settings: EntropySettings, state: Mapping[str, np.ndarray]) -> Self:
        settings = settings.with_phases(
            [one for one in settings.phases if f"{one}.range_v" in state]
        )
        return cls(
            settings,
            {phase: state[f"{phase}.range_v"] for phase in settings.phases},
            {phase: state[f"{phase}.shortest_s"].item() for phase in settings.phases},
        )


def histogram(voltage_v: np.ndarray, range_v: np.ndarray, bins: int) -> np.ndarray:
    """Each curve's share of points in each bin; the outer bins take what lies beyond the range.

    The points are evenly spaced in time, so these are shares of the phase's duration.
    """
    low_v, high_v = range_v.tolist()
    places = np.clip((voltage_v - low_v) * (bins / (high_v - low_v)), 0, bins - 1)
    # Missing points gather in one more bin, which is dropped.
    codes = np.fmin(places, bins).astype(np.intp) + (bins + 1) * np.arange(len(places))[:, None]
    counts = np.bincount(codes.ravel(), minlength=len(places) * (bins + 1))
    counts = counts.reshape(-1, bins + 1)[:, :bins]
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def valid_rows(cell: Cell, phase: Phase, settings: EntropySettings) -> np.ndarray:
    """The unflagged rows in which `phase` was logged, leaving out charges that only top up."""
    rows = _logged_rows(cell, phase)
    if phase == "discharge" or not len(rows):
        return rows
    moved = np.multiply(*_duration_and_c_rate(cell, phase))
    earlier = np.concatenate([np.full(_RECENT_CHARGES, moved[rows[0]]), moved[rows[:-1]]])
    usual = np.sort(sliding_window_view(earlier, _RECENT_CHARGES))[:, _RECENT_CHARGES // 2]
    return rows[moved[rows] >= settings.partial_charge_share * usual]


def first_valid_cycle(cell: Cell, settings: EntropySettings) -> int | None:
    """The cycle by which every phase has been valid once."""
    valid = [valid_rows(cell, phase, settings) for phase in settings.phases] or [
        _capacity_rows(cell)
    ]
    if not all(map(len, valid)):
        return None
    return int(cell.cycle_numbers[max(rows[0] for rows in valid)])


def _logged_rows(cell: Cell, phase: Phase) -> np.ndarray:
    duration_s, c_rate = _duration_and_c_rate(cell, phase)
    moved = duration_s * c_rate
    logged = cell.present(_SIGNALS[phase][0]) & (c_rate > 0) & (moved > 0) & np.isfinite(moved)
    return np.flatnonzero(logged & ~cell.flagged)


def _mostly_logged(cell: Cell, phase: Phase) -> bool:
    return 2 * len(_logged_rows(cell, phase)) >= int(np.count_nonzero(~cell.flagged))


def _capacity_rows(cell: Cell) -> np.ndarray:
    return np.flatnonzero(~cell.flagged & (cell.soh > 0))


def _latest(cell: Cell, rows: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """The last of `rows` by each of `cycles`; before the first, that one."""
    return rows[np.maximum(np.searchsorted(cell.cycle_numbers[rows], cycles, side="right") - 1, 0)]


def _duration_and_c_rate(cell: Cell, phase: Phase) -> tuple[np.ndarray, np.ndarray]:
    """A charge's current is its mean over the whole phase, the voltage hold included."""
    duration_s, amount = (cell.values(name) for name in _SIGNALS[phase][1:])
    if phase == "charge":
        amount = amount * _SECONDS_PER_HOUR / np.where(duration_s > 0, duration_s, np.nan)
    return duration_s, amount / cell.nominal_capacity_ah
