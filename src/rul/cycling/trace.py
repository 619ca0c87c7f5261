"""A cell's samples, and the same joined into one cleaned series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SECONDS_PER_HOUR = 3600.0
# Under this share of the largest sustained current so far, a cell is resting.
REST_SHARE = 0.002
# A fall of voltage that only a real discharge brings about.
REAL_SWING_V = 0.3
SPIKE_V = 0.3
SPIKE_C = 15.0
SPIKE_CURRENT_RATIO = 3.0


@dataclass(frozen=True, eq=False)
class Samples:
    """One file's measurements of one cell, in time order. Positive current charges.

    The counters may run on through the file, or restart with each cycle or step.
    """

    time_s: np.ndarray
    voltage_v: np.ndarray
    current_a: np.ndarray
    cycle_index: np.ndarray | None = None
    temperature_c: np.ndarray | None = None
    resistance_ohm: np.ndarray | None = None
    discharge_counter_ah: np.ndarray | None = None
    charge_counter_ah: np.ndarray | None = None
    date_s: np.ndarray | None = None  # since 1970; it may be NaN in most rows

    def __len__(self) -> int:
        return len(self.time_s)

    def rows(self, which: slice | np.ndarray) -> "Samples":
        logged = {name: values for name, values in vars(self).items() if values is not None}
        return Samples(**{name: np.asarray(values)[which] for name, values in logged.items()})


@dataclass(frozen=True, eq=False)
class Trace:
    """All of a cell's usable samples. Amounts belong to the interval that ends at the sample."""

    voltage_v: np.ndarray
    current_a: np.ndarray
    temperature_c: np.ndarray | None
    resistance_ohm: np.ndarray | None
    cycle_index: np.ndarray | None
    part: np.ndarray  # which of the parts the sample came from
    direction: np.ndarray  # 1 charging, -1 discharging, 0 resting
    interval_s: np.ndarray
    clock_s: np.ndarray  # the test time, run on over restarts
    date_s: np.ndarray | None
    moved_ah: np.ndarray  # the current's size, integrated
    discharge_counter_ah: np.ndarray | None
    charge_counter_ah: np.ndarray | None
    spikes: np.ndarray  # positions of samples that were replaced by their neighbours
    first_discharge_end: int  # the samples before it set the scales of current and charge
    incomplete_rows: int

    def __len__(self) -> int:
        return len(self.voltage_v)


def join(parts: Sequence[Samples]) -> Trace:
    """Join consecutive parts, whose clocks may restart, leaving out incomplete rows."""
    time_s, voltage_v, current_a = (
        np.concatenate([np.empty(0), *(getattr(part, name) for part in parts)], dtype=float)
        for name in ("time_s", "voltage_v", "current_a")
    )
    usable = np.isfinite(time_s) & np.isfinite(voltage_v) & np.isfinite(current_a)
    keep = slice(None) if usable.all() else usable
    time_s, voltage_v, current_a = time_s[keep], voltage_v[keep], current_a[keep]
    part = np.repeat(np.arange(len(parts), dtype=np.int32), [len(p) for p in parts])[keep]

    def optional(name: str) -> np.ndarray | None:
        pieces = [getattr(p, name) for p in parts]
        if all(piece is None for piece in pieces):
            return None
        filled = [
            np.full(len(p), np.nan) if v is None else v for p, v in zip(parts, pieces, strict=True)
        ]
        values = np.concatenate(filled, dtype=float)[keep]
        values[np.isinf(values)] = np.nan
        return None if np.isnan(values).all() else values

    temperature_c = optional("temperature_c")
    spikes = _remove_spikes(voltage_v, current_a, temperature_c)
    direction, first_discharge_end = _directions(voltage_v, current_a)
    fresh = changes(direction) | changes(part)
    interval_s = _intervals(time_s, fresh)
    size_a = np.abs(current_a)
    before_a = np.roll(size_a, 1)
    # Cyclers log at the end of an interval, so after a step the new current held for all of it.
    stepped = fresh | (np.minimum(size_a, before_a) < 0.4 * np.maximum(size_a, before_a))
    mean_a = np.where(stepped, size_a, (size_a + before_a) / 2)
    return Trace(
        voltage_v=voltage_v,
        current_a=current_a,
        temperature_c=temperature_c,
        resistance_ohm=optional("resistance_ohm"),
        cycle_index=_whole_index(optional("cycle_index")),
        part=part,
        direction=direction,
        interval_s=interval_s,
        clock_s=_run_on(time_s),
        date_s=optional("date_s"),
        moved_ah=mean_a * interval_s / SECONDS_PER_HOUR,
        discharge_counter_ah=optional("discharge_counter_ah"),
        charge_counter_ah=optional("charge_counter_ah"),
        spikes=spikes,
        first_discharge_end=first_discharge_end,
        incomplete_rows=int((~usable).sum()),
    )


def changes(values: np.ndarray) -> np.ndarray:
    """True at the first entry and wherever the value differs from the one before."""
    changed = np.ones(len(values), dtype=bool)
    changed[1:] = values[1:] != values[:-1]
    return changed


def fill_forward(values: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    if known.all():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))]


def _whole_index(index: np.ndarray | None) -> np.ndarray | None:
    if index is None:
        return None
    index = np.nan_to_num(fill_forward(index))
    whole = (index == np.round(index)).all() and index.min() >= 0 and index.max() < 1e7
    return index.astype(np.int32) if whole else None


def _lone_deviation(values: np.ndarray) -> np.ndarray:
    """For each inner sample, how far it lies outside the range of its two neighbours."""
    before, after = values[1:-1] - values[:-2], values[1:-1] - values[2:]
    return np.where(before * after > 0, np.minimum(np.abs(before), np.abs(after)), 0.0)


def _remove_spikes(
    voltage_v: np.ndarray, current_a: np.ndarray, temperature_c: np.ndarray | None
) -> np.ndarray:
    """Replace lone readings that the other signals do not explain, and return their positions."""
    jump_v = _lone_deviation(voltage_v)
    at = np.flatnonzero(jump_v > SPIKE_V) + 1
    around_a = np.stack([current_a[at - 1], current_a[at], current_a[at + 1]])
    steady = np.ptp(around_a, axis=0) <= 0.2 * np.abs(around_a).max(axis=0)
    alone = np.abs(voltage_v[at + 1] - voltage_v[at - 1]) < jump_v[at - 1] / 2
    wild = jump_v[at - 1] > np.maximum(1.5, 0.4 * np.abs(voltage_v[at - 1]))
    found = [(voltage_v, at[alone & (steady | wild)])]

    size_a = np.abs(current_a)
    at = (
        np.flatnonzero(size_a[1:-1] > SPIKE_CURRENT_RATIO * np.maximum(size_a[:-2], size_a[2:])) + 1
    )
    steady = np.abs(current_a[at + 1] - current_a[at - 1]) < 0.05 * size_a[at - 1]
    working = size_a[at - 1] > 0.05 * np.maximum.accumulate(_sustained(size_a))[at]
    # A real pulse moves the voltage; noise in a rest is no spike.
    found.append((current_a, at[steady & working & (jump_v[at - 1] < 0.005) & (at > 2)]))

    if temperature_c is not None:
        found.append((temperature_c, np.flatnonzero(_lone_deviation(temperature_c) > SPIKE_C) + 1))
    for values, at in found:
        values[at] = (values[at - 1] + values[at + 1]) / 2
    return np.unique(np.concatenate([at for _, at in found]))


def _sustained(size_a: np.ndarray) -> np.ndarray:
    """The current that has been kept up for three samples."""
    sustained = np.zeros_like(size_a)
    sustained[2:] = np.minimum(size_a[2:], np.minimum(size_a[1:-1], size_a[:-2]))
    return sustained


def _directions(voltage_v: np.ndarray, current_a: np.ndarray) -> tuple[np.ndarray, int]:
    """Separate current from noise. After the first discharge, the scale uses only the past."""
    if not len(current_a):
        return np.zeros(0, dtype=np.int8), 0
    size_a = np.abs(current_a)
    scale_a = np.maximum.accumulate(_sustained(size_a))
    draining = current_a < -REST_SHARE * scale_a
    starts = np.flatnonzero(changes(draining))
    stops = np.append(starts[1:], len(draining))
    fall_v = voltage_v[starts] - np.minimum.reduceat(voltage_v, starts)
    real = draining[starts] & (fall_v >= REAL_SWING_V) & (stops - starts >= 3)
    end = int(stops[real.argmax()]) if real.any() else len(draining)
    scale_a[:end] = scale_a[end - 1]
    return (np.sign(current_a) * (size_a > REST_SHARE * scale_a)).astype(np.int8), end


def _run_on(time_s: np.ndarray) -> np.ndarray:
    restarts = np.flatnonzero(time_s[1:] < time_s[:-1]) + 1
    if not len(restarts):
        return time_s
    before_s, after_s = time_s[restarts - 1], time_s[restarts]
    # A clock that is only set back a little, as for winter time, loses no more than that.
    lost_s = np.where(after_s > before_s / 2, before_s - after_s, before_s)
    lengths = np.diff(restarts, prepend=0, append=len(time_s))
    return time_s + np.repeat(np.append(0, np.cumsum(lost_s)), lengths)


def _intervals(time_s: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """Seconds since the sample before, without restarts of the clock and unlogged pauses."""
    interval_s = np.diff(time_s, prepend=time_s[:1])
    restarted = interval_s < 0
    interval_s[restarted] = np.maximum(time_s[restarted], 0)
    pause = (interval_s > SECONDS_PER_HOUR) & (interval_s > 20 * np.roll(interval_s, 1))
    at = np.flatnonzero(fresh | restarted | pause)
    # Only the step's own next intervals show how often it is logged.
    own_s = np.append(np.where(fresh | restarted, 0, interval_s), [0, 0])
    ended = np.append(fresh, [True, True])
    usual_s = np.maximum(own_s[at + 1], np.where(ended[at + 1], 0, own_s[at + 2]))
    interval_s[at] = np.where(interval_s[at] > 1.5 * usual_s, usual_s, interval_s[at])
    return interval_s
