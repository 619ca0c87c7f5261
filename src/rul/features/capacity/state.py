"""Where a cell stands on its fade curve, from capacity alone.

Windows are shares of the cell's age, and fade rates are per age, not per cycle. A cell that
follows another's curve at half the pace therefore has the same `SHAPE` inputs at twice the age.
"""

from dataclasses import dataclass

import numpy as np

from rul.features.capacity.trends import History

# (start, end) as shares of the age: four that end now, then five that tile the past.
_WINDOWS = np.array(
    [
        *((0.5, 1), (0.75, 1), (0.875, 1), (0.94, 1)),
        *((0.02, 0.1), (0.1, 0.25), (0.25, 0.5), (0.5, 0.75), (0.75, 0.875)),
    ]
)
# Inputs are logarithmic above these sizes, and linear below, where noise would dominate.
_SMALL_SOH, _SMALL_RATIO = 0.01, 0.1

# Sets of columns of `FadeState.inputs`.
_MARGIN, _SLOPES, _AGE, _STEADIER_MARGINS = [0], [13, 14], [15], [16, 17]
SHAPE = np.arange(13)
SHAPE_AND_PACE = np.concatenate([SHAPE, _SLOPES, _AGE])
LEVEL_AND_AGE = np.concatenate([_MARGIN, _AGE, _STEADIER_MARGINS])


@dataclass(frozen=True)
class FadeState:
    """A row for each cycle asked about. A margin is the SOH left above the threshold."""

    ages: np.ndarray
    inputs: np.ndarray
    margin_soh: np.ndarray
    lost_soh: np.ndarray
    slope_per_cycle: np.ndarray
    scatter_soh: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "FadeState":
        return FadeState(**{name: values[rows] for name, values in vars(self).items()})

    @classmethod
    def joined(cls, parts: list["FadeState"]) -> "FadeState":
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})


def slowed(inputs: np.ndarray, log_factors: np.ndarray) -> np.ndarray:
    """Each row's inputs, had its cell taken that many times as long to get there."""
    changed = inputs.copy()
    changed[:, _AGE] += log_factors[:, None]
    changed[:, _SLOPES] -= log_factors[:, None]
    return changed


def fade_state(history: History, cycles: np.ndarray, threshold_soh: float) -> FadeState:
    ages = np.maximum(cycles, 1).astype(float)
    starts, ends = (np.minimum(cycles[:, None] * share, cycles[:, None]) for share in _WINDOWS.T)
    last_rows = np.maximum(history.last_rows(ends), 0)
    lines = history.lines(np.searchsorted(history.cycles, starts), last_rows)
    margins, fades = lines.soh - threshold_soh, -lines.slope_per_cycle * ages[:, None]
    margin = np.maximum(margins[:, 3], 0)
    lost = lines.middle_soh[:, 4:].max(axis=1) - lines.soh[:, 3]
    rates = np.arcsinh(fades / _SMALL_SOH)
    inputs = np.column_stack(
        [
            np.log(margin + 2 * _SMALL_SOH),
            np.arcsinh(2 * lost / _SMALL_SOH),
            rates[:, :4],
            # The share of the margin that this fade would use up by twice the age.
            np.arcsinh(fades[:, [0, 2]] / (margin[:, None] + _SMALL_SOH) / _SMALL_RATIO),
            # Whether the fade is speeding up, as it does before a knee.
            rates[:, [0, 1, 2, 2, 3]] - rates[:, [6, 7, 8, 0, 1]],
            rates[:, [0, 2]] - np.log(ages)[:, None],
            np.log(ages),
            margins[:, :2],
        ]
    )
    return FadeState(
        ages=ages,
        inputs=inputs.astype(np.float32),
        margin_soh=margins[:, 3],
        lost_soh=lost,
        slope_per_cycle=lines.slope_per_cycle[:, 1],
        scatter_soh=lines.scatter_soh[:, 2],
    )
