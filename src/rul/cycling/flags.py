"""Quality flags. A cycle is judged against the few before it, never against later ones.

So a first discharge that is cut short goes unnoticed here, and a lasting change of protocol is the
norm after three cycles. `swing_v` is the usual fall of voltage in a discharge.
"""

from dataclasses import dataclass

import numpy as np

from rul.cells.judging.discharges import median_before
from rul.cells.judging.thresholds import EMPTY
from rul.cells.kinds import CUT_SHORT_DISCHARGE, PULSE_TEST, SENSOR_SPIKE, STUB, UNFINISHED_CHARGE

NO_CAPACITY = "no capacity recorded"


@dataclass(frozen=True)
class Evidence:
    """What the flags are decided on, one entry a cycle. The charge's are NaN if none was logged."""

    capacity_ah: np.ndarray
    discharge_samples: np.ndarray
    discharge_first_v: np.ndarray
    discharge_lowest_v: np.ndarray
    charge_highest_v: np.ndarray
    charge_last_share: np.ndarray  # the charge's last current over its peak: small after a hold
    has_spike: np.ndarray
    is_pulsed: np.ndarray


def flag_cycles(evidence: Evidence) -> list[str]:
    """Each cycle's reasons joined by "; ", or "" if there is none."""
    capacity_share = evidence.capacity_ah / usual(evidence.capacity_ah)
    first_v, lowest_v = usual(evidence.discharge_first_v), usual(evidence.discharge_lowest_v)
    highest_v = usual(evidence.charge_highest_v)
    swing_v = np.maximum(first_v - lowest_v, 0.2)
    smaller = capacity_share < 0.98

    stub = (evidence.discharge_samples < 3) | (evidence.capacity_ah <= 0) | (capacity_share < EMPTY)
    # On a plateau, as graphite's, a few millivolts hold most of the capacity.
    cut_short = (smaller & (evidence.discharge_lowest_v > lowest_v + 0.1 * swing_v)) | (
        (capacity_share < 0.7) & (evidence.discharge_lowest_v > lowest_v + 0.05)
    )
    # With no charge in the log, only the discharge's first voltage shows that the cell was full.
    started_full = evidence.discharge_first_v >= first_v - 0.05 * swing_v
    unfinished = (
        (np.isnan(evidence.charge_highest_v) & ~started_full)
        | (smaller & (evidence.charge_highest_v < highest_v - 0.05 * swing_v))
        # A slow check-up needs no hold, and gives more than usual without one.
        | (
            (evidence.charge_last_share > usual(evidence.charge_last_share) + 0.2)
            & ~(capacity_share > 1.002)
        )
    )
    top_v = np.fmax(evidence.charge_highest_v, evidence.discharge_first_v)
    dropout = (lowest_v > 1) & (evidence.discharge_lowest_v < lowest_v / 3)
    # Amid shallow cycles, a check-up goes far higher and gives far more.
    too_high = (top_v > highest_v + np.maximum(swing_v, 0.5)) & ~(capacity_share > 1.5)
    out_of_range = dropout | too_high
    reasons = {
        UNFINISHED_CHARGE: unfinished,
        CUT_SHORT_DISCHARGE: cut_short & ~stub,
        SENSOR_SPIKE: evidence.has_spike | out_of_range,
        STUB: stub,
        PULSE_TEST: evidence.is_pulsed & ~(median_before(evidence.is_pulsed * 1.0) > 0.5),
        NO_CAPACITY: np.isnan(evidence.capacity_ah),
    }
    raised = np.column_stack(list(reasons.values()))
    flags = [""] * len(raised)
    for row in np.flatnonzero(raised.any(axis=1)):
        flags[row] = "; ".join(name for name, on in zip(reasons, raised[row], strict=True) if on)
    return flags


def usual(values: np.ndarray) -> np.ndarray:
    """The median of the cycles just before each one; NaN for the first."""
    median = median_before(values)
    return np.where(median == 0, np.nan, median)
