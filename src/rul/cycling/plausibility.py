"""Notes on values that are unlikely in the unit that they were read in."""

import numpy as np

from rul.cells import Cell, columns
from rul.cells.judging.thresholds import DEAD


def implausible_values(cell: Cell, highest_v: float) -> list[str]:
    """One note for each quantity whose typical value no single lithium-ion cell has."""
    # The empty cycles of a dead cell show no wrong unit. The largest two capacities may be spikes.
    large_ah = np.sort(np.nan_to_num(cell.capacity_ah))[-3:][0]
    holds_charge = ~(cell.capacity_ah < DEAD * large_ah)

    def typical(column: str) -> float:
        if column not in cell.cycles:
            return np.nan
        values = cell.values(column)
        known = np.sort(values[~np.isnan(values) & holds_charge])
        return float(known[len(known) // 2]) if len(known) else np.nan

    capacity_ah = typical(columns.CAPACITY)
    checks = (
        ("highest voltage", highest_v, "V", 0.3, 5.5, "Is it in mV, or is this a pack?"),
        ("capacity", capacity_ah, "Ah", 1e-6, 700, "Is the current in mA, or the counter in mAh?"),
        ("discharge current", typical(columns.DISCHARGE_CURRENT), "A", 1e-7, 500, "Is it in mA?"),
        (
            "discharge time",
            typical(columns.DISCHARGE_TIME),
            "s",
            100,
            1e6,
            "Is the time in seconds?",
        ),
        ("temperature", typical(columns.MEAN_TEMPERATURE), "°C", -60, 100, "Is it in K or °F?"),
        (
            "resistance times capacity",
            typical(columns.RESISTANCE) * capacity_ah,
            "ohm Ah",
            0,
            5,
            "Is the resistance in milliohm?",
        ),
    )
    return [
        f"The typical {name} is {value:.4g} {unit}, which is implausible for one cell. {question}"
        for name, value, unit, low, high, question in checks
        if value < low or value > high
    ]
