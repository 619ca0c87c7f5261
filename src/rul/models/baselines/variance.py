"""Severson et al.'s baseline: log life is linear in the log variance of the curve's change."""

import numpy as np

from rul.cells import Cell
from rul.features.curves.early_curves import EarlyCurves
from rul.models.early_life.base import CurveChangeSettings, EarlyModel
from rul.models.registry import register

_LEAST_VARIANCE = 1e-14  # identical curves would give log(0)


@register
class Variance(EarlyModel[CurveChangeSettings]):
    name = "variance"
    settings_class = CurveChangeSettings

    def inputs(self, cell: Cell) -> np.ndarray:
        early = EarlyCurves.of(cell, self.settings.cycle, self.grid_v)
        variance = early.change_since(self.settings.reference_cycle).var()
        return np.log10([max(variance, _LEAST_VARIANCE)])

    def summaries(self, inputs: np.ndarray) -> dict[str, float]:
        return {"log variance of the curve's change": inputs[0]}

    def _regress(self, inputs: np.ndarray, log_lives: np.ndarray) -> dict[str, np.ndarray]:
        # Measured from one cell first, so that equal inputs give exact zeros, and a slope of zero.
        offsets = inputs - inputs[0]
        slope = np.linalg.lstsq(offsets - offsets.mean(axis=0), log_lives, rcond=None)[0]
        return {"slope": slope, "intercept": np.array(np.mean(log_lives - inputs @ slope))}

    def _log_lives(self, inputs: np.ndarray) -> np.ndarray:
        return inputs @ self.learnt["slope"] + self.learnt["intercept"]
