"""Sorting discharges, in order and without look-ahead, into tracks of like ones.

A track is a series of discharges that are made alike and whose capacities follow on from one
another. One track rules: its discharges are the ones to compare. Another takes over once it has
lasted, unless it is partial. Most records are one track, which is followed in a single step.
"""

from dataclasses import dataclass, field
from math import inf, log

import numpy as np

from rul.cells.judging.discharges import (
    LEAST_FULL,
    MOST_FULL,
    SPARSE_CYCLES,
    Discharge,
    Discharges,
    allowed_step,
)

# A track of fewer rows may be no more than the start of a test.
MATURE_ROWS = 10
# A narrower discharge that gives less than this share of a full one is partial.
PARTIAL_SHARE = 0.85

# The cycles that a track must last before it rules, when it...
_AFTER_A_START = 3  # follows a track that is not mature
_AFTER_A_RISE = 6
_AFTER_A_RETURN = 8  # has ruled before
_AFTER_A_FALL = 20
_AFTER_A_CHANGE = 30  # is made differently
_AFTER_A_FATAL_CHANGE = 100  # is made differently, and that would end the cell's life

_LOW_START_SHARE = 0.7  # of the nominal capacity; a second life starts above it
_SAME_CAPACITY = 0.01
_ROTATION_SHARE = 0.05
_FADE_PER_CYCLE, _MOST_FADE = 0.003, 0.35
_OPEN_TRACKS = 12


@dataclass(eq=False)
class Track:
    """`last` has the latest capacity, and the conditions that a discharge must share to join."""

    number: int
    first: Discharge
    last: Discharge
    partial: bool = False
    has_ruled: bool = False
    rows: int = 0
    visits: int = 0
    recent_ah: list[float] = field(default_factory=list)
    least_ah: float = inf
    most_ah: float = 0.0
    rotations: int = 0  # how often running it came back within a few cycles


@dataclass(frozen=True)
class Tracks:
    """For each discharge, its track's number and whether it was comparable when it was made."""

    tracks: list[Track]
    numbers: np.ndarray
    usable: np.ndarray


def follow(discharges: Discharges) -> Tracks:
    numbers = np.zeros(len(discharges), dtype=np.intp)
    usable = np.zeros(len(discharges), dtype=bool)
    follower, row = _Follower(discharges), 0
    breaks = discharges.breaks() if len(discharges) else np.empty(0)
    while row < len(discharges):
        track, accepted = follower.place(row)
        # A track on trial is followed row by row, since it may drift back or take over.
        settled = track.partial or track is follower.ruling
        stop = int(breaks[breaks.searchsorted(row, side="right")]) if settled else row + 1
        follower.extend(track, row, stop)
        numbers[row:stop], usable[row:stop], row = track.number, accepted, stop
    return Tracks(follower.tracks, numbers, usable)


class _Follower:
    def __init__(self, discharges: Discharges) -> None:
        self._discharges, self._nominal_ah = discharges, discharges.nominal_ah
        self._threshold_ah = discharges.end_of_life_fraction * discharges.nominal_ah
        self.tracks: list[Track] = []
        self.ruling: Track | None = None
        self._open: list[Track] = []  # the latest last
        self._deposed: Track | None = None  # a mature track that ruled before, and may return
        self._on_trial: Track | None = None
        self._trial_start = 0.0
        self._rows_on_trial = 0

    def place(self, row: int) -> tuple[Track, bool]:
        """The discharge's track, and whether it can be compared with the ruling ones."""
        now = self._discharges[row]
        track = self._matching(row, now) or self._new(row, now)
        if not self._open or track is not self._open[-1]:
            soon = track.visits and now.cycle - track.last.cycle <= SPARSE_CYCLES
            track.rotations = track.rotations + 1 if soon else 0
            track.visits += 1
            self._open = [*(t for t in self._open[-_OPEN_TRACKS:] if t is not track), track]
        if track.partial:
            return track, False
        if track is not self.ruling:
            if track is not self._on_trial:
                self._on_trial, self._trial_start = track, now.cycle
            self._rows_on_trial += 1
            if not self._takes_over(track, now):
                welcome = self._rotates(track, now) or self._recovers(track, now)
                return track, welcome or track is self._deposed
            mature = self.ruling and self.ruling.rows >= MATURE_ROWS and not self.ruling.partial
            self._deposed = self.ruling if mature and track is not self._deposed else None
            self.ruling, track.has_ruled = track, True
        self._on_trial, self._rows_on_trial = None, 0
        return track, True

    def extend(self, track: Track, start: int, stop: int) -> None:
        last = self._discharges[stop - 1]
        if stop - start < MATURE_ROWS and not track.partial and last.differs(track.last):
            last = track.last._replace(cycle=last.cycle, capacity_ah=last.capacity_ah)
        track.last = last
        track.rows += stop - start
        if stop < len(self._discharges):
            capacity_ah = self._discharges.capacity_ah[start:stop].tolist()
            track.recent_ah = [*track.recent_ah, *capacity_ah][-_AFTER_A_RISE - 1 :]
            track.least_ah = min(track.least_ah, *capacity_ah)
            track.most_ah = max(track.most_ah, *capacity_ah)
        deposed = self._deposed
        if (
            deposed
            and track is self.ruling
            and track.rows >= _AFTER_A_FALL
            and deposed.last.capacity_ah < track.first.capacity_ah
        ):
            # The rise has lasted. A later fall to the old level is a new event.
            self._open = [other for other in self._open if other is not deposed]
            self._deposed = None

    def _matching(self, row: int, now: Discharge) -> Track | None:
        if not row:
            return None
        ruling, noise = self.ruling, self._discharges.noise(row)
        gap = now.cycle - self._discharges.cycles[row - 1]
        fall, rise = allowed_step(gap, now.current_a, noise)
        if ruling:
            step = self._discharges.step(ruling.last, now)
            if now.differs(ruling.last):
                new_start = ruling.rows < MATURE_ROWS and now.rate_differs(ruling.last)
                if abs(step) <= _SAME_CAPACITY and not (new_start or now.is_narrower(ruling.last)):
                    return ruling
            elif step > 0:
                # After a long gap, the check-up before may have been too low.
                regained = gap > SPARSE_CYCLES and now.capacity_ah <= ruling.first.capacity_ah
                before = ruling.last._replace(capacity_ah=max(ruling.recent_ah))
                if self._discharges.step(before, now) <= 0.6 * rise or regained:
                    return ruling
            elif not self._partial_cycling():
                # It may be falling back from a brief rise.
                before = ruling.last._replace(capacity_ah=min(ruling.recent_ah))
                if self._discharges.step(before, now) >= -0.6 * fall:
                    return ruling
                if self._discharges.plunges(row):
                    return ruling
        best, least = None, inf
        for track in dict.fromkeys(filter(None, [ruling, self._deposed, *self._open])):
            step = self._discharges.step(track.last, now)
            faded = min(_FADE_PER_CYCLE * (now.cycle - track.last.cycle - gap), _MOST_FADE)
            outgrown = (
                track.partial and not ruling and now.capacity_ah >= LEAST_FULL * self._nominal_ah
            )
            if (
                -fall - faded <= step <= rise
                and abs(step) < least
                and not now.differs(track.last)
                and (now.is_shallow or not outgrown)
            ):
                best, least = track, abs(step)
        if best is None and ruling and self._is_next_check_up(now, ruling):
            return ruling
        return best

    def _is_next_check_up(self, now: Discharge, ruling: Track) -> bool:
        return (
            self._partial_cycling()
            and now.cycle - ruling.last.cycle > SPARSE_CYCLES
            and now.capacity_ah < ruling.last.capacity_ah
            and not now.differs(ruling.last)
            and (now.low_v > 0 or not self._nearer_to_partial(now, ruling))
        )

    def _new(self, row: int, now: Discharge) -> Track:
        # A set charge stays partial, though it takes ever more of the voltage range.
        goes_on = bool(row) and self._open[-1].partial and not now.is_deep
        goes_on = goes_on and abs(self._discharges.step(self._open[-1].last, now)) < _SAME_CAPACITY
        partial = goes_on or self._is_partial(now)
        self.tracks.append(Track(len(self.tracks), now, now, partial))
        return self.tracks[-1]

    def _is_partial(self, now: Discharge) -> bool:
        ruling = self.ruling
        if ruling is None:
            # A record that starts in mid-life may start low, and so may one between full limits.
            share = self._discharges.end_of_life_fraction
            share = min(share, LEAST_FULL if now.high_v > now.low_v else _LOW_START_SHARE)
            far_too_low = now.capacity_ah < share * self._nominal_ah
            young = self._discharges.cycles[0] <= 50
            return now.is_shallow or (far_too_low and young and not now.is_deep)
        share = now.capacity_ah / ruling.last.capacity_ah
        if share < 1 and now.is_narrower(ruling.last) and (share < PARTIAL_SHARE or now.is_shallow):
            return True
        if self._partial_cycling():
            return self._nearer_to_partial(now, ruling)
        # No life ends at a stroke, a few cycles after a full discharge showed a sound cell.
        return (
            ruling.rows < MATURE_ROWS
            and now.cycle - ruling.first.cycle < 2 * MATURE_ROWS
            and share < PARTIAL_SHARE
            and now.capacity_ah < LEAST_FULL * self._nominal_ah
            and self._is_full(ruling.last)
        )

    def _takes_over(self, track: Track, now: Discharge) -> bool:
        ruling, lasted = self.ruling, now.cycle - self._trial_start
        too_much = now.capacity_ah > MOST_FULL * self._nominal_ah
        if ruling is None:
            doubled = 1.6 < now.capacity_ah / self._nominal_ah < 2.4
            return not doubled or lasted >= _AFTER_A_START
        share = now.capacity_ah / ruling.last.capacity_ah
        if share > 1 and not too_much and self._shows_as_partial(track, now, ruling):
            ruling.partial = True
            return True
        if ruling.rows < (2 if self._partial_cycling() else MATURE_ROWS):
            if ruling.last.capacity_ah > MOST_FULL * self._nominal_ah and not too_much:
                return True
            if not (now.capacity_ah < self._threshold_ah or too_much):
                return lasted >= _AFTER_A_START or (ruling.rows == 1 and share > 1)
        if track is self._deposed or (track.has_ruled and now.capacity_ah >= self._threshold_ah):
            patience = _AFTER_A_RETURN
        elif now.differs(ruling.last):
            fatal = now.capacity_ah < self._threshold_ah <= ruling.last.capacity_ah
            patience = _AFTER_A_FATAL_CHANGE if fatal else _AFTER_A_CHANGE
        elif share < 1 and ruling.last.capacity_ah < self._threshold_ah:
            patience = _AFTER_A_START  # no life is at stake
        else:
            patience = _AFTER_A_RISE if share > 1 and not too_much else _AFTER_A_FALL
        return lasted >= patience or self._rows_on_trial > 2 * max(patience, _AFTER_A_FALL)

    def _shows_as_partial(self, track: Track, now: Discharge, ruling: Track) -> bool:
        """Whether a larger discharge shows that the ruling ones never were full."""
        # A capacity that stands still while the check-ups fall is set, not measured.
        lost_ah = track.last.capacity_ah - now.capacity_ah
        if (
            track.visits >= 3
            and ruling.rows >= 2 * MATURE_ROWS
            and ruling.most_ah - ruling.least_ah < min(lost_ah / 3, 0.003 * now.capacity_ah)
            and lost_ah > 0.005 * now.capacity_ah
        ):
            return True
        if ruling.last.capacity_ah > PARTIAL_SHARE * now.capacity_ah:
            return False
        if ruling.last.is_narrower(now):
            return True
        began_low = ruling.first.capacity_ah < LEAST_FULL * self._nominal_ah
        return began_low and self._is_full(now) and not ruling.last.is_deep

    def _rotates(self, track: Track, now: Discharge) -> bool:
        """Rates that take turns and give nearly the same are one way of ageing."""
        return (
            self.ruling is not None
            and track.rotations >= 2
            and now.rate_differs(self.ruling.last)
            and abs(now.capacity_ah / self.ruling.last.capacity_ah - 1) <= _ROTATION_SHARE
        )

    def _recovers(self, track: Track, now: Discharge) -> bool:
        """A cell that seemed spent, and gives what it once gave, is believed at once."""
        return (
            self.ruling is not None
            and track.visits == 1
            and self.ruling.last.capacity_ah < self._threshold_ah < now.capacity_ah
            and now.capacity_ah <= self.ruling.most_ah
            and not now.differs(self.ruling.last)
        )

    def _is_full(self, discharge: Discharge) -> bool:
        return LEAST_FULL <= discharge.capacity_ah / self._nominal_ah <= MOST_FULL

    def _partial_cycling(self) -> bool:
        partial_rows = sum(track.rows for track in self._open if track.partial)
        return self.ruling is not None and partial_rows > max(self.ruling.rows, MATURE_ROWS)

    def _nearer_to_partial(self, now: Discharge, ruling: Track) -> bool:
        usual = max((track for track in self._open if track.partial), key=lambda t: t.rows)
        return abs(log(now.capacity_ah / usual.last.capacity_ah)) < abs(
            log(now.capacity_ah / ruling.last.capacity_ah)
        )
