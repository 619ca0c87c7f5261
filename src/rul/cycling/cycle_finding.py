"""Where the cycles lie in a trace, and which numbers they have."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rul.cycling.trace import REAL_SWING_V, Trace, changes
from rul.wording import counted

# Less charge than this share of a recent cycle's is a pulse, which starts or ends no cycle.
PULSE_SHARE = 0.05
# So is a charge this brief, up to twice that share of the largest cycle: recent ones may be small.
PULSE_S = 300.0
# A dead cell moves as little charge, but between both cut-offs of a window at least this wide.
FULL_WINDOW_V, AT_CUTOFF_V = 0.7, 0.05


@dataclass(frozen=True)
class CycleSpans:
    """Sample positions, one entry a cycle. Its charge lies between `start` and its discharge."""

    number: np.ndarray
    start: np.ndarray
    discharge_start: np.ndarray
    discharge_stop: np.ndarray
    notes: tuple[str, ...] = ()


class _Run(NamedTuple):
    """Consecutive samples of one direction, index and part."""

    start: int
    stop: int
    direction: int
    moved_ah: float
    seconds: float
    peak_a: float
    first_v: float
    lowest_v: float
    highest_v: float
    group: int  # counts the changes of the cycle index and of the part
    part: int


class _Discharge(NamedTuple):
    runs: list[_Run]
    charged_in_group: int | None  # the group of the last charge before it
    is_pulse: bool
    reversals: int  # the charges within it

    @property
    def moved_ah(self) -> float:
        return sum(run.moved_ah for run in self.runs)

    @property
    def main(self) -> _Run:
        return max(self.runs, key=lambda run: run.moved_ah)


def find_cycles(trace: Trace) -> CycleSpans:
    """One cycle for each discharge. Nothing about a cycle depends on later cycles."""
    runs = _runs(trace)
    found = _without_pulses(list(_discharges(runs, trace)), runs, trace)
    kept, doubled = _one_for_each_index(found, trace)
    steps = [_main_steps(discharge) for discharge in kept]
    numbers, index_followed = _numbers(kept, trace)
    ends = np.array([0, *(discharge.runs[-1].stop for discharge in found)])
    starts = np.array([runs[0].start for runs, _ in steps], dtype=np.int64)

    notes = []
    if trace.cycle_index is None:
        notes.append("There is no usable cycle index, so cycles were found from the current.")
    elif not index_followed:
        notes.append(
            "The cycle index does not count the discharges one by one, "
            "so cycles were found from the current."
        )
    if doubled:
        notes.append(
            f"The cycle index has {counted(len(doubled), 'value')} (first: {doubled[0]}) with two "
            "discharges or more. The cycler's numbering is kept, and only one is tabulated."
        )
    if topped := sum(followed for _, followed in steps):
        notes.append(
            f"In {counted(topped, 'cycle')} the discharge went on at a lower current after "
            "reaching its cut-off and resting. The capacity is that up to the cut-off, without "
            "those steps."
        )
    return CycleSpans(
        number=numbers,
        start=ends[np.searchsorted(ends, starts, side="right") - 1],
        discharge_start=starts,
        discharge_stop=np.array([runs[-1].stop for runs, _ in steps], dtype=np.int64),
        notes=tuple(notes),
    )


def cycles_of_parts(trace: Trace, discharge_parts: np.ndarray) -> CycleSpans:
    """For datasets that store each discharge in a record of its own: a cycle for each such part.

    A cycle starts where the one before it ended. One that holds no discharge is empty.
    """
    starts = np.searchsorted(trace.part, discharge_parts, side="left")
    ends = np.searchsorted(trace.part, discharge_parts, side="right")
    places = [
        start + np.array(_discharge_in(trace.current_a[start:end], trace.direction[start:end]))
        for start, end in zip(starts, ends, strict=True)
    ]
    discharge_start, discharge_stop = np.transpose(places)
    return CycleSpans(
        np.arange(1, len(ends) + 1), np.append(0, ends[:-1]), discharge_start, discharge_stop
    )


def _discharge_in(current_a: np.ndarray, direction: np.ndarray) -> tuple[int, int]:
    strong = np.abs(current_a) > 0.05 * np.abs(current_a).max(initial=0)
    draining = np.flatnonzero(strong & (direction < 0))
    if not len(draining):
        return len(current_a), len(current_a)
    charging, middle = np.flatnonzero(strong & (direction > 0)), draining[len(draining) // 2]
    after = charging[charging < middle].max(initial=-1)
    before = charging[charging > middle].min(initial=len(current_a))
    return int(draining[draining > after][0]), int(np.flatnonzero(direction[:before] < 0)[-1]) + 1


def _runs(trace: Trace) -> list[_Run]:
    if not len(trace):
        return []
    regrouped = changes(trace.part)
    if trace.cycle_index is not None:
        regrouped |= changes(trace.cycle_index)
    leap = np.diff(trace.voltage_v, prepend=trace.voltage_v[0]) > REAL_SWING_V
    starts = np.flatnonzero(regrouped | changes(trace.direction) | (leap & (trace.direction < 0)))
    fields = (
        starts,
        np.append(starts[1:], len(trace)),
        trace.direction[starts],
        np.add.reduceat(trace.moved_ah, starts),
        np.add.reduceat(trace.interval_s, starts),
        np.maximum.reduceat(np.abs(trace.current_a), starts),
        trace.voltage_v[starts],
        np.minimum.reduceat(trace.voltage_v, starts),
        np.maximum.reduceat(trace.voltage_v, starts),
        np.cumsum(regrouped[starts]),
        trace.part[starts],
    )
    working = trace.direction[starts] != 0
    return list(map(_Run._make, zip(*(field[working].tolist() for field in fields), strict=True)))


def _discharges(runs: list[_Run], trace: Trace) -> Iterator[_Discharge]:
    """Gather discharging runs until a charge, a new index or an unlogged charge ends them."""
    first_ah = max((r.moved_ah for r in runs if r.start < trace.first_discharge_end), default=0.0)
    recent_ah = deque([first_ah], maxlen=3)
    gathered: list[_Run] = []
    drained_ah = refilled_ah = charged_ah = 0.0
    largest_ah, lowest_v, reversals = first_ah, np.inf, 0
    charge_group = group_before = None
    charged_v, usual = -np.inf, (np.inf, -np.inf, 0.0)

    def spans_window(highest_v: float) -> bool:
        """Whether the last cycle's cut-offs were both reached, at no more than its current."""
        top_v, bottom_v, peak_a = usual
        return (
            trace.cycle_index is None  # else the index shows a dead cell's cycles
            and top_v - bottom_v > FULL_WINDOW_V
            and max(top_v - highest_v, lowest_v - bottom_v) < AT_CUTOFF_V
            and max(run.peak_a for run in gathered) < 1.1 * peak_a
        )

    def close() -> _Discharge:
        nonlocal gathered, drained_ah, charged_ah, largest_ah, lowest_v, reversals, charged_v, usual
        is_small = drained_ah <= PULSE_SHARE * max(*recent_ah, charged_ah)
        is_pulse = is_small and not spans_window(charged_v)
        discharge = _Discharge(gathered, group_before, is_pulse, reversals)
        if not is_small:
            recent_ah.append(drained_ah)
            charged_ah, usual = 0.0, (charged_v, lowest_v, max(run.peak_a for run in gathered))
        charged_v = charged_v if is_pulse else -np.inf
        largest_ah = max(largest_ah, drained_ah)
        gathered, drained_ah, lowest_v, reversals = [], 0.0, np.inf, 0
        return discharge

    for run in runs:
        if run.direction > 0:
            refilled_ah += run.moved_ah
            brief = run.seconds <= PULSE_S and refilled_ah <= 2 * PULSE_SHARE * max(
                largest_ah, charged_ah
            )
            refills = not brief and refilled_ah > PULSE_SHARE * max(*recent_ah, drained_ah)
            if gathered and (refills or spans_window(run.highest_v)):
                yield close()
            if not gathered:
                charged_ah, charged_v = max(charged_ah, run.moved_ah), max(charged_v, run.highest_v)
            charge_group = run.group
            continue
        if gathered:
            last, fall_v = gathered[-1], gathered[0].first_v - lowest_v
            new_index = run.group != last.group and run.part == last.part and run.start > last.stop
            full_again = (
                fall_v >= REAL_SWING_V
                and run.first_v > lowest_v + 0.8 * fall_v
                and drained_ah > 0.5 * recent_ah[-1]
                # The voltage also comes back when a pulse ends, but not to the top.
                and not (reversals and refilled_ah)
                and not (
                    run.peak_a < 0.6 * last.peak_a
                    and (refilled_ah or run.first_v < gathered[0].first_v - 0.02)
                )
            )
            if new_index or full_again or (run.part != last.part and charge_group == run.group):
                yield close()
        if not gathered:
            group_before, refilled_ah = charge_group, 0.0
        reversals += refilled_ah > 0
        gathered.append(run)
        drained_ah += run.moved_ah
        refilled_ah = max(0.0, refilled_ah - run.moved_ah)
        lowest_v = min(lowest_v, run.lowest_v)
    if gathered:
        yield close()


def _without_pulses(found: list[_Discharge], runs: list[_Run], trace: Trace) -> list[_Discharge]:
    """Drop pulses, except one that is all the discharge of a cycle that the cycler counted."""
    last_charge = {run.group: run.start for run in runs if run.direction > 0}
    kept: list[_Discharge] = []
    for group, members in groupby(found, key=lambda discharge: discharge.main.group):
        discharges = list(members)
        real = [discharge for discharge in discharges if not discharge.is_pulse]
        last = discharges[-1]
        if real:
            kept += real
        elif (
            trace.cycle_index is not None
            and kept
            and last.main.peak_a > 0.1 * kept[-1].main.peak_a
            and last.main.start > last_charge.get(group, -1)
        ):
            kept.append(last)
    return kept


def _one_for_each_index(
    found: list[_Discharge], trace: Trace
) -> tuple[list[_Discharge], list[int]]:
    """Where an index that has counted well misses one discharge, its numbering wins."""
    if trace.cycle_index is None:
        return found, []
    groups = [list(members) for _, members in groupby(found, key=lambda d: d.main.group)]
    kept, doubled = [], []
    for position, members in enumerate(groups):
        trusted = position >= 2 and len(groups[position - 1]) == len(groups[position - 2]) == 1
        if trusted and len(members) == 2 and position + 1 < len(groups):
            doubled.append(int(trace.cycle_index[members[0].main.start]))
            members = members[:1]
        elif trusted and len(members) > 2:
            # A pulse test whose charges are too long to pass for pulses.
            *others, largest = sorted(members, key=lambda discharge: discharge.moved_ah)
            if others[-1].moved_ah < 0.3 * groups[position - 1][0].moved_ah:
                doubled.append(int(trace.cycle_index[largest.main.start]))
                members = [largest]
        kept += members
    return kept, doubled


def _main_steps(discharge: _Discharge) -> tuple[list[_Run], bool]:
    """A discharge less blips at its ends and weaker steps after the cut-off; and if it had any."""
    runs = discharge.runs
    # Under a changing load, the lowest voltage need not be the cut-off.
    if len(runs) == 1 or discharge.reversals >= 3:
        return runs, False
    largest = max(runs, key=lambda run: run.moved_ah)
    solid = [
        position
        for position, run in enumerate(runs)
        if run.moved_ah >= 0.01 * largest.moved_ah
        or (run.peak_a > 0.5 * largest.peak_a and run.stop - run.start > 2)
    ]
    runs = runs[solid[0] : solid[-1] + 1]
    cut_off_v = min(run.lowest_v for run in runs) + 0.01
    reached = next(position for position, run in enumerate(runs) if run.lowest_v <= cut_off_v)
    later = runs[reached + 1 :]
    if (
        later
        and later[0].start > runs[reached].stop
        and max(run.peak_a for run in later) < 0.8 * runs[reached].peak_a
        and sum(run.moved_ah for run in later) < 0.5 * sum(run.moved_ah for run in runs)
    ):
        return runs[: reached + 1], True
    return runs, False


def _numbers(discharges: list[_Discharge], trace: Trace) -> tuple[np.ndarray, bool]:
    """The cycler's numbers, from 1 and running on over restarts; and whether it counted well."""
    index = trace.cycle_index
    if index is None:
        return np.arange(1, len(discharges) + 1), False
    restarts = np.flatnonzero(np.diff(index) < 0) + 1
    mains = [discharge.main for discharge in discharges]
    epochs = np.searchsorted(restarts, [run.start for run in mains], side="right")
    steps: list[int] = []
    followed = True
    previous_index, previous_group, previous_epoch = 0, 0, 0
    for discharge, run, epoch in zip(discharges, mains, epochs, strict=True):
        step = int(index[run.start]) - previous_index if epoch == previous_epoch else 1
        charge_group = discharge.charged_in_group
        if step > 1 and charge_group is not None and previous_group < charge_group < run.group:
            # The index moved between a charge and its discharge: it counts steps or half-cycles.
            step -= run.group - previous_group - 1
            followed = followed and not steps
        if run.group == previous_group or discharge.runs[-1].group - discharge.runs[0].group > 2:
            step, followed = 1, False
        steps.append(max(step, 1))
        previous_index, previous_group, previous_epoch = int(index[run.start]), run.group, epoch
    return np.cumsum(steps, dtype=np.int64), followed
