"""Attia et al.'s baseline: partial least squares from the curve's change to log life."""

import warnings
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveInt

from rul.cells import Cell, columns
from rul.features.curves.early_curves import EarlyCurves
from rul.models.early_life.base import CurveChangeSettings, EarlyModel
from rul.models.registry import register


class PlsrSettings(CurveChangeSettings):
    """Fewer `components` are used where the training cells do not span as many."""

    components: PositiveInt
    every_points: Annotated[int, Field(ge=1, lt=columns.VOLTAGE_GRID_POINTS)]


@register
class Plsr(EarlyModel[PlsrSettings]):
    name = "plsr"
    settings_class = PlsrSettings

    def inputs(self, cell: Cell) -> np.ndarray:
        early = EarlyCurves.of(cell, self.settings.cycle, self.grid_v)
        return early.change_since(self.settings.reference_cycle)[:: self.settings.every_points]

    def summaries(self, inputs: np.ndarray) -> dict[str, float]:
        return {"spread of the curve's change (% of nominal)": 100 * inputs.std()}

    def _regress(self, inputs: np.ndarray, log_lives: np.ndarray) -> dict[str, np.ndarray]:
        from sklearn.cross_decomposition import PLSRegression

        components = min(self.settings.components, int(np.linalg.matrix_rank(inputs - inputs[0])))
        weights = np.zeros(inputs.shape[1])
        if components:
            with warnings.catch_warnings():
                # Fewer components already fit exactly; the rest are left at zero.
                warnings.filterwarnings("ignore", "y residual is constant")
                weights = PLSRegression(components).fit(inputs, log_lives).coef_[0]
        return {"weights": weights, "intercept": np.array(np.mean(log_lives - inputs @ weights))}

    def _log_lives(self, inputs: np.ndarray) -> np.ndarray:
        return inputs @ self.learnt["weights"] + self.learnt["intercept"]
