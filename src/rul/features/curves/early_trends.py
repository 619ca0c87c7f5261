"""How a cell's discharge curve and capacity move over its first cycles.

Each figure comes from a robust fit through many cycles, so no single cycle decides it. All are
shares of the nominal capacity, and a rate is the change over the whole period.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat

from rul.cells import Cell
from rul.features.curves.early_curves import LEAST_CURVES, EarlyCurves
from rul.settings import Settings

CURVE_POINTS = 100

_REWEIGHTINGS = 4
# Cauchy weights at their usual width of 2.385 standard deviations, in median absolute residuals.
_WIDTH = 3.5
_BAND_POINTS = 20


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= span[0] < span[1] <= 1:
        raise ValueError("must be two rising shares between 0 and 1")
    return span


Span = Annotated[tuple[float, float], AfterValidator(_ordered)]
Wear = Literal["curve_spread", "tail_growth"]
Modifier = Literal["first_capacity", "capacity_bend", "first_rise", "late_slope"]


class EarlyTrendSettings(Settings):
    """A `_span` is in shares of the model's cycle.

    `tail_band` is in shares of the way from the cell's own mid-discharge voltage to the cut-off.
    """

    wear: Annotated[list[Wear], Field(min_length=1)]
    modifiers: list[Modifier]
    wear_floor: PositiveFloat
    tail_band: Span
    curve_span: Span
    first_span: Span
    rise_from_span: Span
    rise_to_span: Span
    bend_span: Span
    late_span: Span


@dataclass(frozen=True)
class EarlyTrends:
    """`curve_change` has `CURVE_POINTS` values, from the top of the grid to the cut-off."""

    curve_change: np.ndarray
    figures: dict[str, float]


def early_trends(
    cell: Cell, last_cycle: int, grid_v: np.ndarray, settings: EarlyTrendSettings
) -> EarlyTrends:
    early = EarlyCurves.of(cell, last_cycle, grid_v)
    ages = early.cycles / last_cycle
    curves = early.condensed(CURVE_POINTS)
    curves -= curves[:, :1]  # a counter that does not start at zero is no wear
    change = _polynomial(ages, curves, settings.curve_span, degree=1)[1]
    first_curve = np.median(curves[_within(ages, settings.first_span)], axis=0)
    figures = {
        "curve_spread": change.std(),
        "tail_growth": change[-1] - _band_mean(change, first_curve, settings.tail_band),
    }
    rows = (cell.cycle_numbers <= last_cycle) & ~cell.flagged
    figures |= _capacity_figures(cell.cycle_numbers[rows] / last_cycle, cell.soh[rows], settings)
    return EarlyTrends(change, figures)


def _capacity_figures(
    ages: np.ndarray, soh: np.ndarray, settings: EarlyTrendSettings
) -> dict[str, float]:
    first, rise_from, rise_to = (
        float(np.median(soh[_within(ages, span)]))
        for span in (settings.first_span, settings.rise_from_span, settings.rise_to_span)
    )
    return {
        "first_capacity": first,
        "capacity_bend": _polynomial(ages, soh[:, None], settings.bend_span, degree=2)[2, 0],
        "first_rise": rise_to - rise_from,
        "late_slope": _polynomial(ages, soh[:, None], settings.late_span, degree=1)[1, 0],
    }


def _band_mean(change: np.ndarray, first_curve: np.ndarray, band: tuple[float, float]) -> float:
    """The band is relative to the cell's own plateau, so a voltage offset cancels."""
    points = np.arange(CURVE_POINTS)
    middle = np.interp(first_curve[-1] / 2, np.maximum.accumulate(first_curve), points)
    places = middle + np.linspace(*band, _BAND_POINTS) * (points[-1] - middle)
    return float(np.interp(places, points, change).mean())


def _within(ages: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """The rows in `span`, or the nearest ones where it holds too few."""
    outside = np.maximum(span[0] - ages, ages - span[1])
    count = max(int((outside <= 0).sum()), LEAST_CURVES)
    return np.argsort(outside, kind="stable")[:count]


def _polynomial(
    ages: np.ndarray, values: np.ndarray, span: tuple[float, float], degree: int
) -> np.ndarray:
    """Rising coefficients, shape (degree + 1, series), for each column of `values`."""
    rows = _within(ages, span)
    powers = np.vander(ages[rows] - ages[rows].mean(), degree + 1, increasing=True)
    products = (powers[:, :, None] * powers[:, None, :]).reshape(len(rows), -1)
    series = np.ascontiguousarray(values[rows].T)
    residuals = series - _upper_median(series)
    for _ in range(_REWEIGHTINGS):
        width = _WIDTH * _upper_median(np.abs(residuals)) + 1e-6
        # The least weight keeps the equations solvable when most values are identical.
        weights = np.maximum(1 / (1 + (residuals / width) ** 2), 1e-8)
        normal = (weights @ products).reshape(-1, degree + 1, degree + 1)
        coefficients = np.linalg.solve(normal, ((weights * series) @ powers)[..., None])[..., 0]
        residuals = series - coefficients @ powers.T
    return coefficients.T


def _upper_median(series: np.ndarray) -> np.ndarray:
    """Several times faster than `np.median` on short rows."""
    return np.sort(series, axis=1)[:, series.shape[1] // 2, None]
