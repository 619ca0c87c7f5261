"""From a model's errors on a few reference cells to the distribution of its error on one more.

Errors are logarithms of ratios. Each is `offset + slope * distance` plus logistic noise, where
the distance is how much longer the model expects that cell to live than the new one. A negative
slope says that the model exaggerates the differences between these cells. Offset, slope and noise
scale are marginalised on a grid, which lets a running cell count as a right-censored error.
"""

import numpy as np
from scipy.special import expit, log_expit

_LOGISTIC_SCALE = np.sqrt(3) / np.pi  # for a standard deviation of 1
_STEPS = np.sinh(np.linspace(-4.5, 4.5, 45)) / np.sinh(4.5)  # dense in the middle
_GRID_HALF_WIDTH = 3.0
_SLOPES = np.array([-0.9, -0.6, -0.3, 0.0, 0.3])
_SLOPE_PRIOR = np.array([0.12, 0.13, 0.2, 0.4, 0.15])
_SCATTER_FACTORS = np.geomspace(0.2, 10, 10)
_LOG_SCATTER_SD = 0.8  # standard deviation of the scatter's logarithm
# A heavy tail of the prior: a batch may be of another kind, where the model errs by any factor.
_OUTLIER_BATCH_PROBABILITY, _OUTLIER_BATCH_SD = 0.25, 1.0


def error_quantiles(
    errors: np.ndarray,
    is_bound: np.ndarray,
    distances: np.ndarray,
    *,
    batch_sd: float,
    scatter_sd: float,
    least_error: float,
    shares: np.ndarray,
) -> np.ndarray:
    """The new cell's error at `shares` of its distribution.

    Args:
        is_bound: True where the error is known only to be at least this.
        batch_sd: the prior standard deviation of a batch's offset.
        scatter_sd: the prior standard deviation of the noise within a batch.
        least_error: the new cell's error if it ended now, where the distribution is truncated.
    """
    centre = np.median(errors[~is_bound]) if (~is_bound).any() else errors.max()
    offsets = centre + _GRID_HALF_WIDTH * _STEPS
    prior = np.gradient(offsets) * (
        (1 - _OUTLIER_BATCH_PROBABILITY) * _normal(offsets, batch_sd)
        + _OUTLIER_BATCH_PROBABILITY * _normal(offsets, _OUTLIER_BATCH_SD)
    )
    scales = _LOGISTIC_SCALE * scatter_sd * _SCATTER_FACTORS

    # Axes: offset, scale, slope, reference.
    residuals = errors - _SLOPES[:, None] * distances - offsets[:, None, None, None]
    z = residuals / scales[:, None, None]
    log_survival = log_expit(-z)
    log_density = z + 2 * log_survival - np.log(scales)[:, None, None]
    log_likelihood = np.where(is_bound, log_survival, log_density).sum(axis=-1)
    weights = np.exp(log_likelihood - log_likelihood.max()) @ _SLOPE_PRIOR
    weights *= prior[:, None] * _normal(np.log(_SCATTER_FACTORS), _LOG_SCATTER_SD)

    mean = np.average(offsets, weights=weights.sum(axis=1))
    points = np.union1d(
        mean + 2 * _GRID_HALF_WIDTH * _STEPS, least_error + 2 * _GRID_HALF_WIDTH * _STEPS
    )
    points = points[points >= least_error]
    survival = np.tensordot(expit((offsets[:, None] - points[:, None, None]) / scales), weights)
    # In log-odds the distribution is nearly linear, so it is interpolated there.
    survival = np.clip(survival / max(survival[0], 1e-300), 1e-12, 1 - 1e-3)
    return np.interp(np.log(shares / (1 - shares)), np.log((1 - survival) / survival), points)


def _normal(values: np.ndarray, sd: float) -> np.ndarray:
    return np.exp(-0.5 * (values / sd) ** 2) / sd + 1e-30
