"""Which tracks a life is judged on, and what the others are. It sees the whole record."""

from itertools import pairwise

import numpy as np

from rul.cells import kinds
from rul.cells.judging.discharges import (
    CURRENT_RATIO,
    LEAST_FULL,
    SMOOTH_STEP,
    SPARSE_CYCLES,
    Discharge,
    Discharges,
)
from rul.cells.judging.regimes import MATURE_ROWS, Track, Tracks

_SPELL_ROWS = 25  # a longer start under other conditions is a part of the life
_RETURN_ROWS = 3
_FIRST_ROWS = 5
_LIMITED_SHARE = 1e-3  # a capacity that stays this constant was set, not measured


def review(discharges: Discharges, found: Tracks) -> tuple[np.ndarray, np.ndarray]:
    """For each discharge, whether it is comparable, and its kind."""
    if len(found.tracks) == 1 and found.usable.all() and _is_plain(discharges):
        return found.usable, kinds.filled(len(discharges), kinds.AGEING)
    order = np.argsort(found.numbers, kind="stable")
    ends = np.cumsum([track.rows for track in found.tracks], dtype=np.intp)
    rows_of = dict(zip(found.tracks, np.split(order, ends[:-1]), strict=False))
    full = {
        track: rows
        for track, rows in rows_of.items()
        if not track.partial and not _is_limited(discharges, rows)
    }
    if np.isnan(discharges.nominal_ah) and (check_ups := _check_ups_by_capacity(discharges, full)):
        full = {check_ups: full[check_ups]}
    comparable, partial = np.zeros(len(discharges), bool), np.ones(len(discharges), bool)
    for rows in full.values():
        partial[rows] = False
    for track in _judged_tracks(full, found.usable):
        comparable[full[track]] = True
    _take_in_steps_down(discharges, comparable, partial)
    comparable[: _start_of_trend(discharges, comparable)] = False
    return comparable, _names(discharges, found, comparable, partial)


def _is_plain(discharges: Discharges) -> bool:
    return not (
        discharges.capacity_ah[0] < LEAST_FULL * discharges.nominal_ah
        or (discharges.values[2] < discharges.values[2, -1] / CURRENT_RATIO).any()
        or _start_of_trend(discharges, np.ones(len(discharges), dtype=bool))
    )


def _is_limited(discharges: Discharges, rows: np.ndarray) -> bool:
    """Whether a track is one of cycles that draw a set charge, too small to be the capacity."""
    capacity_ah = discharges.capacity_ah[rows]
    return (
        rows[0] < MATURE_ROWS <= len(rows) / 2
        and capacity_ah[0] < LEAST_FULL * discharges.nominal_ah
        and _is_constant(capacity_ah)
    )


def _is_constant(capacity_ah: np.ndarray) -> bool:
    return len(capacity_ah) >= 2 * MATURE_ROWS and bool(
        np.ptp(capacity_ah) <= _LIMITED_SHARE * capacity_ah[0]
    )


def _check_ups_by_capacity(discharges: Discharges, full: dict[Track, np.ndarray]) -> Track | None:
    """Without voltages or a nominal capacity: a track that keeps coming back far above the rest."""
    if len(full) < 2:
        return None
    usual = max(full, key=lambda track: track.rows)
    if usual.first.low_v > 0 or usual.rows < MATURE_ROWS:
        return None
    usual_ah = discharges.capacity_ah[full[usual]]
    for track in sorted(full, key=lambda track: -track.visits):
        rows = full[track]
        ratios = discharges.capacity_ah[rows] / np.interp(rows, full[usual], usual_ah)
        opens = rows[0] < full[usual][0]
        constant = _is_constant(usual_ah[: 5 * MATURE_ROWS] if track.visits > 1 else usual_ah)
        doubles = np.quantile(np.abs(ratios - 2), 1 if constant else 0.5) < 0.05
        if (
            track.visits + opens + constant >= 3
            and ratios[0] > 1 / LEAST_FULL
            and track.first.capacity_ah > usual.first.capacity_ah / LEAST_FULL
            and not doubles
            and (constant or not track.first.rate_differs(usual.first))
        ):
            return track
    return None


def _judged_tracks(full: dict[Track, np.ndarray], usable: np.ndarray) -> list[Track]:
    """The longest track, those that lead up to it or follow it, and rates that take turns."""
    by_length = sorted(full, key=lambda track: (-track.rows, -track.first.capacity_ah))
    long = by_length[:12]
    spells = {t for t in long if any(_is_spell_in(full, t, other) for other in long)}
    judged: list[Track] = []
    for track in by_length:
        rows = full[track]
        if track in spells:
            continue
        takes_turns = track.visits > 3 and usable[rows].mean() > 0.5
        apart = not any(_lies_within(rows, full[other]) for other in judged)
        if not judged or takes_turns or (apart and _belongs(track, judged[0])):
            judged.append(track)
    return judged


def _is_spell_in(full: dict[Track, np.ndarray], track: Track, other: Track) -> bool:
    """Whether the cell fell from another track into this one, and went back for good."""
    rows, around = full[track], full[other]
    return bool(
        around[0] < rows[0]
        and np.count_nonzero(around > rows[-1]) >= _RETURN_ROWS
        and other.first.capacity_ah > track.first.capacity_ah
        and other.rows >= max(MATURE_ROWS, track.rows / 3)
        and np.count_nonzero(around < rows[0]) > _RETURN_ROWS
    )


def _lies_within(rows: np.ndarray, other: np.ndarray) -> bool:
    """Whether most of a track has rows of the other both before it and, several, after it."""
    middle = rows[len(rows) // 2]
    return bool(other[0] < middle and np.count_nonzero(other > middle) >= min(len(rows), 6))


def _belongs(track: Track, longest: Track) -> bool:
    """Whether a track before or after the longest one is a part of the same life."""
    if track.rows < 2:
        return False
    if track.first.cycle > longest.first.cycle:
        alike = not track.first.differs(longest.last)
        # A few higher rows at the end are a last check-up, not a recovery.
        brief_rise = track.rows < MATURE_ROWS and track.first.capacity_ah > longest.last.capacity_ah
        return (track.has_ruled and not brief_rise) or (
            alike and track.rows >= MATURE_ROWS * track.visits
        )
    if track.first.capacity_ah < 0.95 * longest.first.capacity_ah:
        return False
    alike = not track.last.differs(longest.first)
    spanned = track.last.cycle - track.first.cycle + 1 if track.visits == 1 else track.rows
    return track.rows >= (MATURE_ROWS if alike else _SPELL_ROWS) * track.visits or (
        alike and spanned >= _SPELL_ROWS * track.visits
    )


def _take_in_steps_down(
    discharges: Discharges, comparable: np.ndarray, partial: np.ndarray
) -> None:
    """Rows that lead from one comparable capacity down to the next were a fall, not a dip."""
    rows, capacity_ah = np.flatnonzero(comparable), discharges.capacity_ah
    for at in np.flatnonzero(np.diff(rows) > 1).tolist():
        before, after = rows[at], rows[at + 1]
        if after - before <= SPARSE_CYCLES and (np.diff(capacity_ah[before : after + 1]) < 0).all():
            between = range(before, after + 1)
            if not any(discharges[a].differs(discharges[b]) for a, b in pairwise(between)):
                comparable[before:after], partial[before:after] = True, False


def _start_of_trend(discharges: Discharges, comparable: np.ndarray) -> int:
    """The row after the last of the first few steps that is far larger than those that follow."""
    rows = np.flatnonzero(comparable)[: 2 * MATURE_ROWS]
    if len(rows) < 2 * MATURE_ROWS or np.ptp(discharges.cycles[rows]) > 4 * MATURE_ROWS:
        return 0
    capacity_ah = discharges.capacity_ah[rows]
    steps = np.abs(np.diff(capacity_ah)) / capacity_ah[1:] / np.diff(discharges.cycles[rows])
    limit = max(SMOOTH_STEP, 8 * np.sort(steps)[len(steps) // 2])
    leaps = np.flatnonzero(steps[:_FIRST_ROWS] > limit)
    above = capacity_ah[0] / np.sort(capacity_ah[_FIRST_ROWS:])[_FIRST_ROWS + 2] - 1
    # Formation gives more for a few cycles; only the first or second starts half empty.
    if len(leaps) and (above > limit or (above < -limit and leaps[-1] < 2)):
        return int(rows[leaps[-1] + 1])
    return 0


def _names(
    discharges: Discharges, found: Tracks, comparable: np.ndarray, partial: np.ndarray
) -> np.ndarray:
    judged = np.flatnonzero(comparable)
    on_check_ups = partial.sum() > max(len(judged), _RETURN_ROWS) or not len(judged)
    names = kinds.filled(len(discharges), kinds.CHECK_UP if on_check_ups else kinds.AGEING)
    names[partial] = kinds.PARTIAL
    if not len(judged):
        return names
    for row in np.flatnonzero(~comparable & ~(partial & on_check_ups)).tolist():
        # Against the comparable discharge before it, or the first.
        usual = discharges[judged[max(int(judged.searchsorted(row)) - 1, 0)]]
        track = found.tracks[found.numbers[row]]
        names[row] = _name(discharges[row], usual, track)
    # A check-up that gives what the ageing cycles give is comparable, and a check-up still.
    current_a = discharges.values[2]
    slow = current_a < np.sort(current_a[judged])[len(judged) // 2] / CURRENT_RATIO
    if 0 < slow[judged].sum() < 0.15 * len(judged):
        names[slow & comparable] = kinds.CHECK_UP
    return names


def _name(now: Discharge, usual: Discharge, track: Track) -> str:
    share, leads = now.capacity_ah / usual.capacity_ah, now.cycle < usual.cycle
    slower = now.rate_differs(usual) and now.current_a < usual.current_a
    unexplained = now.current_a > 0 and not leads and not now.temperature_differs(usual)
    if not slower and (1.2 if unexplained else 1.8) < share < 2.2:
        return kinds.TWO_CYCLES
    if share < 1 and leads and now.cycle == track.first.cycle and not now.rate_differs(usual):
        return kinds.OPENING
    if share < 1 and now.is_narrower(usual):
        return kinds.PARTIAL if track.rows > _RETURN_ROWS * track.visits else kinds.STOPPED
    if now.rate_differs(usual) and not slower:
        return kinds.RATE_TEST
    if share > 1 and leads and (track.visits == 1 or track.rows > MATURE_ROWS * track.visits):
        return kinds.FORMATION
    if slower or (share > 1 and track.visits > 1 and not now.temperature_differs(usual)):
        return kinds.CHECK_UP
    return kinds.EXCURSION
