"""Quality flags for a table of cycles, from the capacities up to each row."""

import numpy as np

from rul.cells import Cell
from rul.cells.kinds import TWO_CYCLES, filled
from rul.cycling.flags import RECENT_CYCLES, SENSOR_SPIKE, STUB, usual

NO_CAPACITY = "no capacity"
SUDDEN_DROP = "sudden drop"  # an unfinished charge or a cut-short discharge; samples would tell
_NOISE_ROWS = 4 * RECENT_CYCLES


def flag_capacities(cycles: np.ndarray, capacity_ah: np.ndarray) -> np.ndarray:
    """Each row's flag, or "". A cycle is judged against those before it only."""
    flags = filled(len(cycles), "")
    # Five steps of 1% stay within every limit below.
    if capacity_ah[0] > 0 and (np.abs(np.diff(capacity_ah)) < 0.01 * capacity_ah[1:]).all():
        return flags
    recent_ah = np.where(capacity_ah > 0, capacity_ah, np.nan)
    usual_ah = usual(recent_ah)
    # Between sparse check-ups a cell may lose much, and a noisy record is allowed its noise.
    gaps = np.diff(cycles, prepend=cycles[0])
    allowed_ah = np.where(gaps > 5, 0.3, 0.05) * usual_ah
    for row in np.flatnonzero(np.abs(capacity_ah - usual_ah) > allowed_ah).tolist():
        steps_ah = np.abs(np.diff(recent_ah[max(row - 1 - _NOISE_ROWS, 0) : row]))
        if len(steps_ah := np.sort(steps_ah[~np.isnan(steps_ah)])) >= 3:
            allowed_ah[row] = max(allowed_ah[row], 8 * steps_ah[len(steps_ah) // 2])
    flags[capacity_ah > usual_ah + np.maximum(allowed_ah, 0.15 * usual_ah)] = SENSOR_SPIKE
    flags[np.abs(capacity_ah - 2 * usual_ah) < 0.2 * usual_ah] = TWO_CYCLES
    flags[(capacity_ah < usual_ah - allowed_ah) | (capacity_ah < 0.5 * usual_ah)] = SUDDEN_DROP
    flags[(capacity_ah <= 0) | (capacity_ah < 0.1 * usual_ah)] = STUB
    flags[np.isnan(capacity_ah)] = NO_CAPACITY
    return flags


def settle_flags(flags: np.ndarray, cell: Cell) -> np.ndarray:
    """The flags less those of leaps that the kinds of cycle explain, such as to a check-up."""
    doubled_first = flags[0] == "" and 1.6 < cell.soh[0] < 2.4
    if not doubled_first and (flags == "").all():
        return flags
    settled = np.where(cell.judgement.followed, "", flags)
    if doubled_first and not cell.judgement.followed[0]:
        settled[0] = TWO_CYCLES
    return settled
