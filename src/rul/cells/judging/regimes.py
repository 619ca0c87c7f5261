"""Sorting discharges into cycling regimes, in order and without look-ahead.

A regime is a series of discharges under like conditions whose capacities follow on from one
another. The discharges of the baseline regime are the ones to compare. Another regime becomes the
baseline once it has lasted, unless it is partial. Most records are a single regime.
"""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from rul.cells.judging import thresholds as limit
from rul.cells.judging.discharges import Discharge, Discharges, is_double

_OPEN_REGIMES = 12  # that a discharge is tried against, so that time stays linear


@dataclass(eq=False)
class Regime:
    """`last` has the latest capacity, and the conditions that a discharge must share to join."""

    first: Discharge
    last: Discharge
    partial: bool
    was_baseline: bool = False
    rows: list[int] = field(default_factory=list)
    visits: int = 0
    quick_returns: int = 0  # visits in a row that came within a few cycles of the last


class Regimes(NamedTuple):
    """The arrays hold what was known of each discharge when it was made."""

    regimes: list[Regime]
    accepted: np.ndarray
    partial: np.ndarray


def find_regimes(discharges: Discharges) -> Regimes:
    accepted, partial = np.zeros((2, len(discharges)), dtype=bool)
    finder, breaks, row = _RegimeFinder(discharges), discharges.breaks(), 0
    while row < len(discharges):
        regime, accepts = finder.place(row)
        # A regime on trial is followed row by row, since it may drift back or take over.
        settled = regime.partial or regime is finder.baseline
        stop = int(breaks[breaks.searchsorted(row, side="right")]) if settled else row + 1
        last = discharges[stop - 1]
        if stop - row < limit.START_ROWS and not regime.partial and last.differs(regime.last):
            last = regime.last._replace(cycle=last.cycle, capacity_ah=last.capacity_ah)
        regime.last = last
        regime.rows += range(row, stop)
        accepted[row:stop], partial[row:stop], row = accepts, regime.partial, stop
    return Regimes(finder.regimes, accepted, partial)


class _RegimeFinder:
    def __init__(self, discharges: Discharges) -> None:
        self._discharges, self._threshold_ah = discharges, discharges.threshold_ah
        self._least_full_ah = limit.LEAST_FULL * discharges.nominal_ah
        self._most_full_ah = limit.MOST_FULL * discharges.nominal_ah
        self.regimes: list[Regime] = []
        self.baseline: Regime | None = None
        self._previous: Regime | None = None  # the baseline before this one, which may return
        self._open: list[Regime] = []  # the latest last
        self._visit_start = 0.0

    def place(self, row: int) -> tuple[Regime, bool]:
        """The discharge's regime, and whether it can be compared with the baseline."""
        now, baseline = self._discharges[row], self.baseline
        regime = self._matching(row, now) if row else None
        if regime is None:
            self.regimes.append(regime := Regime(now, now, self._is_partial(now)))
        if not self._open or regime is not self._open[-1]:
            soon = regime.visits and now.cycle - regime.last.cycle <= limit.SPARSE_CYCLES
            regime.quick_returns = regime.quick_returns + 1 if soon else 0
            regime.visits, self._visit_start = regime.visits + 1, now.cycle
            self._open = [*(r for r in self._open[-_OPEN_REGIMES:] if r is not regime), regime]
        if regime.partial:
            return regime, False
        if baseline is None:
            doubled = is_double(now.capacity_ah / self._discharges.nominal_ah)
            if doubled and now.cycle - self._visit_start < limit.AFTER_START_CYCLES:
                return regime, False
        elif regime is not baseline:
            baseline.partial = self._shows_as_partial(baseline, regime, now)
            if not (baseline.partial or self._takes_over(now, baseline)):
                alike = _rotates(regime, now, baseline) or self._recovers(regime, now, baseline)
                return regime, alike or regime is self._previous
            may_return = len(baseline.rows) >= limit.START_ROWS and regime is not self._previous
            self._previous = baseline if may_return else None
        self.baseline, regime.was_baseline = regime, True
        return regime, True

    def _matching(self, row: int, now: Discharge) -> Regime | None:
        discharges, baseline = self._discharges, self.baseline
        if baseline and self._continues(baseline, row, now):
            return baseline
        previous = self._previous
        rose = baseline and previous and previous.last.capacity_ah < baseline.first.capacity_ah
        if rose and baseline and len(baseline.rows) >= limit.AFTER_FALL_CYCLES:
            # The rise has lasted. A later fall to the old level is a new event.
            self._open, self._previous = [r for r in self._open if r is not previous], None
        outgrows = not baseline and now.capacity_ah >= self._least_full_ah
        fall, rise = discharges.allowed_step(row)
        best, least, cycle_before = None, inf, discharges.cycles[row - 1]
        for regime in dict.fromkeys(filter(None, [baseline, self._previous, *self._open])):
            step = discharges.step(regime.last.capacity_ah, now.capacity_ah)
            faded = limit.FADE_PER_CYCLE * (cycle_before - regime.last.cycle)
            if (
                -fall - min(faded, 1 - limit.LOW_START) <= step <= rise
                and abs(step) < least
                and not now.differs(regime.last)
                and not (regime.partial and outgrows)
            ):
                best, least = regime, abs(step)
        if best is None and baseline and self._is_next_check_up(now, baseline):
            return baseline
        return best

    def _continues(self, baseline: Regime, row: int, now: Discharge) -> bool:
        """Whether it is so near the baseline's recent rows that no other regime is tried."""
        discharges, last = self._discharges, baseline.last
        step = discharges.step(last.capacity_ah, now.capacity_ah)
        if now.differs(last):
            new_start = len(baseline.rows) < limit.START_ROWS and now.rate_differs(last)
            return abs(step) <= limit.SAME_CAPACITY and not (new_start or now.is_narrower(last))
        fall, rise = (limit.NEAR_BASELINE * share for share in discharges.allowed_step(row))
        recent_ah = discharges.capacity_ah[baseline.rows[-limit.AFTER_RISE_CYCLES - 1 :]].tolist()
        if step > 0:
            return discharges.step(max(recent_ah), now.capacity_ah) <= rise
        return not self._usual_partial() and (
            discharges.step(min(recent_ah), now.capacity_ah) >= -fall or discharges.is_in_knee(row)
        )

    def _is_next_check_up(self, now: Discharge, baseline: Regime) -> bool:
        """Amid partial cycles, a knee may take any share between two check-ups."""
        return (
            self._usual_partial() is not None
            and now.cycle - baseline.last.cycle > limit.SPARSE_CYCLES
            and now.capacity_ah < baseline.last.capacity_ah
            and not now.differs(baseline.last)
            and (now.low_v > 0 or not self._is_partial(now))
        )

    def _is_partial(self, now: Discharge) -> bool:
        discharges, baseline = self._discharges, self.baseline
        share_of_nominal = now.capacity_ah / discharges.nominal_ah
        if discharges.is_rated and share_of_nominal >= limit.SURELY_FULL:
            return False
        if baseline is None:
            # A record that starts in mid-life may start low, and so may one between full limits.
            least = limit.LEAST_FULL if now.high_v > now.low_v else limit.LOW_START
            too_low = share_of_nominal < least and now.capacity_ah < self._threshold_ah
            young = discharges.cycles[0] <= limit.MID_LIFE_CYCLE
            return now.is_shallow or (too_low and young and not now.is_deep)
        last = baseline.last
        far_lower = now.capacity_ah < (1 - limit.REGENERATION) * last.capacity_ah
        if now.is_narrower(last) and (far_lower or now.is_shallow):
            return True
        if usual := self._usual_partial():
            return now.capacity_ah**2 < usual.last.capacity_ah * last.capacity_ah
        # A large step down after the first few full cycles is the start of partial cycling.
        return (
            far_lower
            and now.cycle - baseline.first.cycle <= limit.START_ROWS
            and now.capacity_ah < self._least_full_ah <= last.capacity_ah <= self._most_full_ah
        )

    def _shows_as_partial(self, baseline: Regime, regime: Regime, now: Discharge) -> bool:
        """Whether a larger discharge shows that those of the baseline never were full."""
        last, check_up_fade = baseline.last, 1 - now.capacity_ah / regime.last.capacity_ah
        # A capacity that stands still while the check-ups fall is set, not measured.
        if (
            regime.visits >= 3
            and now.capacity_ah > last.capacity_ah
            and check_up_fade > 2 * limit.SET_CHARGE_DRIFT
            and abs(last.capacity_ah / baseline.first.capacity_ah - 1) < limit.SET_CHARGE_DRIFT
            and self._discharges.is_set_charge(baseline.rows)
        ):
            return True
        far_lower = last.capacity_ah <= (1 - limit.REGENERATION) * now.capacity_ah
        if not far_lower or now.capacity_ah > self._most_full_ah:
            return False
        began_low = baseline.first.capacity_ah < self._least_full_ah <= now.capacity_ah
        return last.is_narrower(now) or (began_low and not last.is_deep)

    def _takes_over(self, now: Discharge, baseline: Regime) -> bool:
        last_ah, rows = baseline.last.capacity_ah, len(baseline.rows)
        spent, too_much = now.capacity_ah < self._threshold_ah, now.capacity_ah > self._most_full_ah
        rises = now.capacity_ah > last_ah and not too_much
        starting = rows < (2 if self._usual_partial() else limit.START_ROWS)
        if starting and not (spent or too_much):
            wait = 0 if rows == 1 and rises else limit.AFTER_START_CYCLES
        elif now.differs(baseline.last):
            fatal = spent and last_ah >= self._threshold_ah
            wait = limit.AFTER_FATAL_CHANGE_CYCLES if fatal else limit.AFTER_CHANGE_CYCLES
        elif now.capacity_ah < last_ah < self._threshold_ah:
            wait = limit.AFTER_START_CYCLES  # no life is at stake
        else:
            wait = limit.AFTER_RISE_CYCLES if rises else limit.AFTER_FALL_CYCLES
        return now.cycle - self._visit_start >= wait

    def _recovers(self, regime: Regime, now: Discharge, baseline: Regime) -> bool:
        """A cell that seemed spent, and again gives what it once gave, counts at once."""
        return (
            regime.visits == 1
            and baseline.last.capacity_ah < self._threshold_ah < now.capacity_ah
            and not now.differs(baseline.last)
            and now.capacity_ah <= self._discharges.capacity_ah[baseline.rows].max()
        )

    def _usual_partial(self) -> Regime | None:
        """The longest partial regime, if most cycles are partial."""
        partial = [regime for regime in self._open if regime.partial]
        full_rows = len(self.baseline.rows) if self.baseline else inf
        if sum(len(regime.rows) for regime in partial) <= max(full_rows, limit.START_ROWS):
            return None
        return max(partial, key=lambda regime: len(regime.rows))


def _rotates(regime: Regime, now: Discharge, baseline: Regime) -> bool:
    """Rates that take turns and give nearly the same capacity are one way of ageing."""
    return (
        regime.quick_returns >= 2
        and now.rate_differs(baseline.last)
        and abs(now.capacity_ah / baseline.last.capacity_ah - 1) <= limit.FALL
    )
