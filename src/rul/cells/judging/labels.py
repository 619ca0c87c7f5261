"""Which regimes a life is judged on, and each discharge's kind. It sees the whole record."""

from bisect import bisect

import numpy as np

from rul.cells import kinds
from rul.cells.judging import thresholds as limit
from rul.cells.judging.discharges import RECENT_ROWS, Discharge, Discharges, is_double
from rul.cells.judging.regimes import Regime, Regimes


def find_comparable(discharges: Discharges, found: Regimes) -> tuple[np.ndarray, np.ndarray]:
    """For each discharge, whether it is comparable, and whether it is partial."""
    full = [regime for regime in found.regimes if not regime.partial]
    if np.isnan(discharges.nominal_ah):  # the channel may have run empty before the cell was in it
        held_ah = [r.first.capacity_ah for r in full if len(r.rows) >= limit.START_ROWS]
        least_ah = limit.DEAD * max(held_ah, default=0)
        full = [regime for regime in full if regime.first.capacity_ah >= least_ah]
    full.sort(key=lambda regime: (-len(regime.rows), -regime.first.capacity_ah))
    if full and (check_ups := _check_ups(discharges, full)):
        full = [check_ups]
    elif full and _is_small_set_charge(discharges, full[0]):
        full = full[1:]
    comparable, partial = np.zeros(len(discharges), bool), np.ones(len(discharges), bool)
    life: list[Regime] = []
    for regime in full:
        partial[regime.rows] = False
        if any(_is_spell_in(regime, other) for other in full[: limit.START_ROWS]):
            continue
        rotates = regime.visits > 3 and found.accepted[regime.rows].mean() > 0.5
        if not life or rotates or _extends(life, regime):
            life.append(regime)
            comparable[regime.rows] = True
    comparable[: _end_of_formation(discharges, comparable)] = False
    return comparable, partial


def _is_small_set_charge(discharges: Discharges, regime: Regime) -> bool:
    return (
        regime.first.capacity_ah < limit.LEAST_FULL * discharges.nominal_ah
        and regime.rows[0] < limit.START_ROWS
        and abs(regime.last.capacity_ah / regime.first.capacity_ah - 1) < limit.SET_CHARGE_DRIFT
        and discharges.is_set_charge(regime.rows)
    )


def _check_ups(discharges: Discharges, full: list[Regime]) -> Regime | None:
    """Without a nominal capacity: a regime so far above the usual one that this must be partial."""
    usual = full[0]
    if discharges.nominal_ah > 0 or usual.first.is_deep or len(usual.rows) < limit.START_ROWS:
        return None
    higher = [r for r in full if limit.LEAST_FULL * r.first.capacity_ah > usual.first.capacity_ah]
    for regime in sorted(higher, key=lambda regime: -regime.visits)[: limit.START_ROWS]:
        usual_ah = np.interp(regime.rows, usual.rows, discharges.capacity_ah[usual.rows])
        ratios = discharges.capacity_ah[regime.rows] / usual_ah
        opens, set_charge = regime.rows[0] < usual.rows[0], discharges.is_set_charge(usual.rows)
        beyond_formation = opens and ratios[-1] > 1 / limit.LOW_START and len(regime.rows) > 1
        # Rows of two cycles stay at just twice the usual; check-ups fade away from a set charge.
        off_double = np.quantile(abs(ratios / 2 - 1), 1 if set_charge else 0.5)
        doubled = off_double < limit.DOUBLE_TOLERANCE / 4 and len(regime.rows) < 2 * regime.visits
        if (
            regime.visits + opens + set_charge + beyond_formation >= 3
            and (set_charge or not regime.first.rate_differs(usual.first))
            and not doubled
        ):
            return regime
    return None


def _is_spell_in(regime: Regime, other: Regime) -> bool:
    """Whether the cell fell from the other regime into this one, and went back for good."""
    return (
        other.first.capacity_ah > regime.first.capacity_ah
        and len(other.rows) >= max(limit.START_ROWS, len(regime.rows) / 3)
        and other.rows[limit.AFTER_START_CYCLES] < regime.rows[0]
        and other.rows[-limit.AFTER_START_CYCLES] > regime.rows[-1]
    )


def _extends(life: list[Regime], regime: Regime) -> bool:
    """Whether a regime before or after those of `life`, longest first, is a part of it."""
    longest, rows = life[0], len(regime.rows)
    middle = regime.rows[rows // 2]
    for other in life:
        rows_before = bisect(other.rows, middle)
        if rows_before and len(other.rows) - rows_before >= min(rows, limit.AFTER_RISE_CYCLES):
            return False
    if regime.first.cycle > longest.first.cycle:
        # A few higher rows at the end are a last check-up, not a recovery.
        falls = regime.first.capacity_ah <= longest.last.capacity_ah
        return regime.was_baseline and (falls or rows >= limit.START_ROWS)
    if regime.first.capacity_ah < limit.SURELY_FULL * longest.first.capacity_ah:
        return False
    if regime.last.differs(longest.first):
        return rows >= limit.AFTER_CHANGE_CYCLES * regime.visits
    sparse = regime.visits == 1 and regime.last.cycle - regime.first.cycle > limit.AFTER_FALL_CYCLES
    return sparse or rows >= limit.START_ROWS * regime.visits


def _end_of_formation(discharges: Discharges, comparable: np.ndarray) -> int:
    """The row after the last of the first few steps that is far larger than those that follow."""
    rows = np.flatnonzero(comparable)[: 2 * limit.START_ROWS]
    if len(rows) < 2 * limit.START_ROWS or np.ptp(discharges.cycles[rows]) > 2 * len(rows):
        return 0
    capacity_ah = discharges.capacity_ah[rows]
    steps = np.abs(np.diff(capacity_ah)) / capacity_ah[1:] / np.diff(discharges.cycles[rows])
    largest = max(limit.FORMATION_STEP, limit.OUTLIER_STEPS * np.sort(steps)[len(steps) // 2])
    leaps = np.flatnonzero(steps[:RECENT_ROWS] > largest)
    later_ah = np.sort(capacity_ah[RECENT_ROWS:])
    apart = abs(capacity_ah[0] / later_ah[len(later_ah) // 2] - 1) > largest
    return int(rows[leaps[-1] + 1]) if len(leaps) and apart else 0


def name_kinds(
    discharges: Discharges, found: Regimes, comparable: np.ndarray, partial: np.ndarray
) -> np.ndarray:
    judged = np.flatnonzero(comparable)
    on_check_ups = partial.sum() > max(len(judged), limit.AFTER_START_CYCLES) or not len(judged)
    names = kinds.filled(len(discharges), kinds.CHECK_UP if on_check_ups else kinds.AGEING)
    names[partial] = kinds.PARTIAL
    if not len(judged):
        return names
    odd = ~comparable & ~(partial & on_check_ups)
    for regime in found.regimes if odd.any() else ():
        for row in np.compress(odd[regime.rows], regime.rows).tolist():
            usual = discharges[judged[max(int(judged.searchsorted(row)) - 1, 0)]]
            names[row] = _kind(discharges[row], usual, regime)
    # An occasional slow discharge is a check-up, even if it gives what the ageing cycles give.
    current_a = discharges.values[2]
    slow = current_a < np.sort(current_a[judged])[len(judged) // 2] / limit.CURRENT_RATIO
    if 0 < slow[judged].sum() < limit.CHECK_UP_SHARE * len(judged):
        names[slow & comparable] = kinds.CHECK_UP
    return names


def _kind(now: Discharge, usual: Discharge, regime: Regime) -> str:
    """`usual` is the comparable discharge before `now`, or else the first."""
    share, leads = now.capacity_ah / usual.capacity_ah, now.cycle < usual.cycle
    slower = now.rate_differs(usual) and now.current_a < usual.current_a
    rows_per_visit = len(regime.rows) / regime.visits
    # At the same current and temperature, only a second discharge explains so much more.
    alike = now.current_a > 0 and not leads and not now.temperature_differs(usual)
    if not slower and (is_double(share) or (alike and 1 / limit.LEAST_FULL < share < 2)):
        return kinds.TWO_CYCLES
    if share < 1 and leads and now.cycle == regime.first.cycle and not now.rate_differs(usual):
        return kinds.OPENING
    if share < 1 and now.is_narrower(usual):
        return kinds.PARTIAL if rows_per_visit > limit.AFTER_START_CYCLES else kinds.STOPPED
    if now.rate_differs(usual) and not slower:
        return kinds.RATE_TEST
    if share > 1 and leads and (regime.visits == 1 or rows_per_visit > limit.START_ROWS):
        return kinds.FORMATION
    if slower or (share > 1 and regime.visits > 1 and not now.temperature_differs(usual)):
        return kinds.CHECK_UP
    return kinds.EXCURSION
