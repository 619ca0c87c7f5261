"""Cycle life from the first cycles: a power law in the rate of wear, with bounded corrections.

The regression is a Gaussian process on log life. Its prior mean is the power law; its kernel lets
the data adjust the exponent, add a linear effect of each modifier, and add a local term that fades
away from the training cells.
"""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from rul.cells import Cell
from rul.errors import RulError
from rul.features.curves.early_trends import EarlyTrends, EarlyTrendSettings, early_trends
from rul.features.scaling import Scaler
from rul.models.early_life.base import EarlyModel, EarlySettings
from rul.models.registry import register
from rul.settings import Settings

MAX_TRAINING_CELLS = 5000  # the kernel has a row and a column for each


class Prior(Settings):
    """Each `_sd` is a standard deviation of the prior, in natural logarithms of life.

    `doubt` is the probability, before any data, that the power law does not hold for a cell type.
    """

    exponent: float
    doubt: Annotated[float, Field(gt=0, lt=1)]
    exponent_sd: NonNegativeFloat
    wear_balance_sd: NonNegativeFloat
    modifier_sd: NonNegativeFloat
    local_sd: NonNegativeFloat
    local_length: PositiveFloat
    noise_sd: PositiveFloat


class EarlyLifeSettings(EarlySettings):
    """Bounds on inputs: `wear_margin` in logarithms, `modifier_limit` in standard deviations."""

    features: EarlyTrendSettings
    prior: Prior
    wear_margin: NonNegativeFloat
    modifier_limit: PositiveFloat


@register
class EarlyLife(EarlyModel[EarlyLifeSettings]):
    name = "early_life"
    settings_class = EarlyLifeSettings

    def __init__(self, settings: EarlyLifeSettings) -> None:
        super().__init__(settings)
        self._names = [*settings.features.wear, *settings.features.modifiers]
        self._is_wear = np.arange(len(self._names)) < len(settings.features.wear)

    def trends(self, cell: Cell) -> EarlyTrends:
        return early_trends(cell, self.settings.cycle, self.grid_v, self.settings.features)

    def inputs(self, cell: Cell) -> np.ndarray:
        figures = self.trends(cell).figures
        return np.array([figures[name] for name in self._names])

    def summaries(self, inputs: np.ndarray) -> dict[str, float]:
        pairs = zip(self._names, inputs, strict=True)
        return {f"{name.replace('_', ' ')} (% of nominal)": 100 * value for name, value in pairs}

    def _regress(self, inputs: np.ndarray, log_lives: np.ndarray) -> dict[str, np.ndarray]:
        if len(inputs) > MAX_TRAINING_CELLS:
            raise RulError(
                f"early_life learns from at most {MAX_TRAINING_CELLS:,} cells, and was given "
                f"{len(inputs):,}. Name fewer in data.split.train."
            )
        values = self._with_log_wear(inputs)
        scaler = Scaler.fit(values, "standard")
        known = scaler.apply(values).astype(float)
        noise = self.settings.prior.noise_sd**2 * np.eye(len(known))
        kernel = self._kernel(known, known, scaler) + noise
        # The residuals if the power law holds, and if life does not depend on wear.
        level, prior = log_lives.mean(), self.settings.prior
        residuals = np.column_stack([log_lives - self._power_law(known, scaler), log_lives]) - level
        weights = np.linalg.solve(kernel, residuals)
        evidence = np.log([1 - prior.doubt, prior.doubt]) - (residuals * weights).sum(axis=0) / 2
        beliefs = np.exp(evidence - np.logaddexp(*evidence))
        return {
            **scaler.state("scaler"),
            "known": known,
            "level": np.array(level),
            "power_law_belief": np.array(beliefs[0]),
            "weights": weights @ beliefs,
        }

    def _log_lives(self, inputs: np.ndarray) -> np.ndarray:
        scaler, known = Scaler.restore(self.learnt, "scaler"), self.learnt["known"]
        margin = np.where(self._is_wear, self.settings.wear_margin / scaler.scale, np.inf)
        asked = scaler.apply(self._with_log_wear(inputs))
        asked = np.clip(asked, known.min(axis=0) - margin, known.max(axis=0) + margin)
        correction = self._kernel(asked, known, scaler) @ self.learnt["weights"]
        power_law = self.learnt["power_law_belief"] * self._power_law(asked, scaler)
        return self.learnt["level"] + power_law + correction

    def _with_log_wear(self, inputs: np.ndarray) -> np.ndarray:
        log_wear = np.log(np.maximum(inputs, 0) + self.settings.features.wear_floor)
        return np.where(self._is_wear, log_wear, inputs)

    def _power_law(self, scaled: np.ndarray, scaler: Scaler) -> np.ndarray:
        log_wear = (scaled * scaler.scale)[:, self._is_wear]
        return self.settings.prior.exponent * log_wear.mean(axis=1)

    def _kernel(self, first: np.ndarray, second: np.ndarray, scaler: Scaler) -> np.ndarray:
        (linear, local), (other_linear, other_local) = (
            self._coordinates(scaled, scaler) for scaled in (first, second)
        )
        squared_distances = (
            np.square(local).sum(axis=1)[:, None]
            + np.square(other_local).sum(axis=1)
            - 2 * local @ other_local.T
        )
        nearness = np.exp(-squared_distances / 2)
        return 1 + linear @ other_linear.T + self.settings.prior.local_sd**2 * nearness

    def _coordinates(self, scaled: np.ndarray, scaler: Scaler) -> tuple[np.ndarray, np.ndarray]:
        """Rows as the kernel's linear part sees them, and as its local part does."""
        prior, limit = self.settings.prior, self.settings.modifier_limit
        bounded = np.where(self._is_wear, scaled, limit * np.tanh(scaled / limit))
        log_wear = (scaled * scaler.scale)[:, self._is_wear]
        mean_wear = log_wear.mean(axis=1, keepdims=True)
        linear = [
            prior.exponent_sd * mean_wear,
            prior.wear_balance_sd * (log_wear - mean_wear),
            prior.modifier_sd * bounded[:, ~self._is_wear],
        ]
        return np.hstack(linear), bounded / (prior.local_length * np.sqrt(len(self._names)))
