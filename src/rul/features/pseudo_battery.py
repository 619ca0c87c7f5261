"""Synthetic capacity curves that resemble a cell's own, to fine-tune on."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rul.settings import Settings


class PseudoBatterySettings(Settings):
    degree: int = Field(ge=1, le=5)
    ridge_alpha: PositiveFloat
    perturbation: NonNegativeFloat
    curves: PositiveInt


def pseudo_curves(
    cycles: np.ndarray, soh: np.ndarray, settings: PseudoBatterySettings, rng: np.random.Generator
) -> np.ndarray:
    """Shape (curves, cycles): a ridge polynomial of the SOH, with its coefficients perturbed.

    Each curve is min-max scaled onto the range of the unperturbed fit. That undoes any change of
    the intercept, which is therefore left alone.
    """
    powers = (cycles - cycles[0] + 1.0)[:, None] ** np.arange(1, settings.degree + 1)
    powers -= powers.mean(axis=0)
    # Solved on columns of one size: a cycle number cubed would ruin the conditioning.
    sizes = np.maximum(np.abs(powers).max(axis=0), 1)
    design = np.vstack([powers / sizes, np.diag(settings.ridge_alpha**0.5 / sizes)])
    targets = np.concatenate([soh - soh.mean(), np.zeros(settings.degree)])
    coefficients = np.linalg.lstsq(design, targets)[0] / sizes
    fitted = soh.mean() + powers @ coefficients
    factors = 1 + settings.perturbation * rng.standard_normal((settings.curves, settings.degree))
    curves = (coefficients * factors) @ powers.T
    curves -= curves.min(axis=1, keepdims=True)
    spans = curves.max(axis=1, keepdims=True)
    return fitted.min() + np.ptp(fitted) * curves / np.where(spans > 0, spans, 1)
