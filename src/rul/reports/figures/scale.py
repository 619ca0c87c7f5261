"""Which values may set an axis, so that a few wild ones do not flatten the fade."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# A forecast is drawn this far under the threshold. No model is trained further down.
DEPTH_SOH = 0.05
# Measurements may go deeper, but a collapse after the end of life must not take over the figure.
MEASURED_DEPTH_SOH = 0.2

_WINDOW = 5
_LEAST_MARGIN_SOH = 0.03


def usual_range(soh: np.ndarray, threshold: float) -> tuple[float, float]:
    """The SOH that one cell's trend and its threshold span, with a margin for its scatter."""
    trend = soh[np.isfinite(soh)]
    if len(trend) > 2 * _WINDOW:
        trend = np.median(sliding_window_view(trend, _WINDOW), axis=1)
    low, high = trend.min(initial=threshold), trend.max(initial=threshold)
    margin = max(0.25 * (high - low), _LEAST_MARGIN_SOH)
    return low - margin, high + margin


def in_scale(soh: np.ndarray, threshold: float) -> np.ndarray:
    low, high = usual_range(soh, threshold)
    return (soh >= low) & (soh <= high)


def shared_range(lowest: np.ndarray, highest: np.ndarray, threshold: float) -> list[float]:
    """The SOH axis of many cells, from each one's extremes and the lowest threshold.

    A cell far above the rest, as with a wrong nominal capacity, is left outside.
    """
    usual = np.quantile(highest, 0.75, method="lower")
    high = max(highest[highest <= usual + 0.25].max(), threshold)
    low = np.clip(lowest.min(), min(threshold, usual) - MEASURED_DEPTH_SOH, threshold)
    margin = max(0.04 * (high - low), 0.005)
    return [float(low - margin), float(high + margin)]


def spread(rows: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the rows, evenly spaced, with the first and the last."""
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)]


def until_floor(cycles: np.ndarray, soh: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """A forecast up to where it first reaches `floor`."""
    under = np.flatnonzero(soh <= floor)
    if not len(under) or not under[0]:
        return (cycles[:1], soh[:1]) if len(under) else (cycles, soh)
    pair = [under[0], under[0] - 1]
    crossing = np.interp(floor, soh[pair], cycles[pair])
    return np.r_[cycles[: under[0]], crossing], np.r_[soh[: under[0]], floor]
