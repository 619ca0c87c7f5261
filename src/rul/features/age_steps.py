"""Time steps that are fractions of a cell's age.

A cell that ages at half the pace then looks the same at twice the age, whether it lives a hundred
cycles or thousands, and whether each cycle is measured or one in a hundred.
"""

import numpy as np

REACH = 6.0  # one forecast ends at this multiple of the age
# Steps are shortest next to the present, on both sides of it.
_PAST_POWER, _FUTURE_POWER = 1.5, 1.75
# Among fewer rows, an outlier cannot be told from a knee.
_ROWS_FOR_A_MEDIAN = 12


def past_shares(steps: int) -> np.ndarray:
    """Where a window's values lie, as rising shares of the age; the last is 1."""
    return np.append(_middles(steps)[:-1], 1)


def future_multiples(steps: int, rounds: int = 1) -> np.ndarray:
    """Where the values of `rounds` forecasts in a row lie, as multiples of the age."""
    exponents = (np.arange(1, steps + 1) / steps) ** _FUTURE_POWER
    return REACH ** (np.arange(rounds)[:, None] + exponents).ravel()


def age_window(cycles: np.ndarray, values: np.ndarray, steps: int) -> np.ndarray:
    """A history (rows, channels) as (steps, channels): its means over spans that tile the age.

    Straight lines join the rows, and the first row stands for the cycles before it. The last mean
    is carried on to the last row, along the line from the mean before.
    """
    edges, middles = age_of(cycles) * _edges(steps), _middles(steps)
    places = np.union1d(cycles, edges)
    joined = interpolated(places, cycles, without_outliers(values))
    areas = np.diff(places)[:, None] * (joined[1:] + joined[:-1]) / 2
    totals = np.vstack([np.zeros_like(joined[:1]), areas.cumsum(axis=0)])
    means = np.diff(totals[np.searchsorted(places, edges)], axis=0) / np.diff(edges)[:, None]
    means[-1] += (means[-1] - means[-2]) * (1 - middles[-1]) / (middles[-1] - middles[-2])
    return means


def age_of(cycles: np.ndarray) -> float:
    """A check-up before the first cycle counts as one cycle old."""
    return max(float(cycles[-1]), 1.0)


def without_outliers(values: np.ndarray) -> np.ndarray:
    """A running median of three rows, with Tukey's rule for the last. A steady fade passes."""
    if len(values) < _ROWS_FOR_A_MEDIAN:
        return values
    inner = _median(values[:-2], values[1:-1], values[2:])
    last = _median(values[-1], inner[-1], 3 * inner[-1] - 2 * inner[-2])
    return np.vstack([values[:1], inner, last])


def interpolated(wanted: np.ndarray, cycles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each column of `values` at `wanted`, along a new last axis."""
    return np.stack([np.interp(wanted, cycles, column) for column in values.T], axis=-1)


def _edges(steps: int) -> np.ndarray:
    return 1 - np.linspace(1, 0, steps + 1) ** _PAST_POWER


def _middles(steps: int) -> np.ndarray:
    edges = _edges(steps)
    return (edges[1:] + edges[:-1]) / 2


def _median(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    return np.clip(third, np.minimum(first, second), np.maximum(first, second))
