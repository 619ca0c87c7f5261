"""Making positive current the one that charges, whatever the file's convention."""

import re
from dataclasses import replace

import numpy as np

from rul.cycling.samples import Samples
from rul.cycling.trace import REAL_SWING_V, changes, fill_forward
from rul.errors import RulError
from rul.readers.exports.headers.aliases import squash

_DISCHARGING = re.compile(
    r"^d$|dch|disch|^dis$|^d(cc|cv|cp|rate)|^(cc|cv|cp|rate)d$|entlad|^ela$|decharg|descarg|放电|放電"
)
_CHARGING = re.compile(r"^c$|chg|charg|^cha?$|^c(cc|cv|cp|rate)$|^ratec$|lad|carga|充电|充電")
_ROWS_CHECKED = 50_000
_ACTIVE_SHARE = 0.02  # of the large currents; less is a rest or the tail of a voltage hold


def state_direction(text: str) -> int:
    """-1 for a word for discharge, such as "D" or "CC_DChg"; 1 for charge; else 0."""
    key = squash(text)
    return -1 if _DISCHARGING.search(key) else int(_CHARGING.search(key) is not None)


def is_per_cycle_total(capacity: np.ndarray, samples: Samples) -> bool:
    """Whether each sample repeats its cycle's capacity, where a counter would move with it."""
    head, current_a = capacity[:_ROWS_CHECKED], samples.current_a[:_ROWS_CHECKED]
    going_on = (current_a[1:] * current_a[:-1] > 0) & (np.abs(head[:-1]) > 0)
    ways = (going_on & (current_a[1:] > 0), going_on & (current_a[1:] < 0))
    moves = np.abs(np.diff(head)) > 0
    return all(way.any() and moves[way].mean() < 0.02 for way in ways)


def with_standard_sign(
    samples: Samples, states: np.ndarray | None, steps: np.ndarray | None, source: str
) -> tuple[Samples, list[str]]:
    """The samples and notes. `states` holds each row's `state_direction`.

    The evidence, strongest first: the states, the two counters, the voltage.
    """
    current_a = np.nan_to_num(samples.current_a)
    size_a = np.abs(current_a)
    if not size_a.any():
        return samples, []
    active = size_a > _ACTIVE_SHARE * np.quantile(size_a[size_a > 0], 0.9)
    directions, evidence = states, "state column"
    if directions is None or not (directions < 0).any():
        directions, evidence = _counter_directions(samples), "capacity counters"
    rise_v = np.nan_to_num(np.diff(fill_forward(samples.voltage_v), prepend=np.nan))

    if min((current_a[active] > 0).mean(), (current_a[active] < 0).mean()) > 0.001:
        if directions is not None and directions[active].any():
            agreement = np.sum(np.sign(current_a[active]) * directions[active])
        else:
            evidence = "voltage"
            # Leaps are left out: an unlogged charge before a discharge would count against it.
            agreement = np.sum(np.sign(current_a) * rise_v * active * (np.abs(rise_v) < 0.3))
        if agreement >= 0:
            return samples, []
        note = f"Going by the {evidence}, positive current discharges here; its sign was reversed."
        return replace(samples, current_a=-samples.current_a), [note]

    if directions is None:
        directions, evidence = _voltage_directions(size_a, active, rise_v, steps, source), "voltage"
    # A row without a direction, such as a hold or a step's first, is of the phase that it adjoins.
    direction = _fill_within_steps(directions, size_a > 0)
    signed_a = np.where(direction == 0, samples.current_a, np.abs(samples.current_a) * direction)
    if np.array_equal(np.nan_to_num(signed_a)[active], current_a[active]):
        return samples, []
    note = f"The current has one sign throughout; its direction was taken from the {evidence}."
    return replace(samples, current_a=signed_a), [note]


def _counter_directions(samples: Samples) -> np.ndarray | None:
    counters = samples.charge_counter_ah, samples.discharge_counter_ah
    if counters[0] is None or counters[1] is None or counters[0] is counters[1]:
        return None
    if is_per_cycle_total(counters[1], samples) and is_per_cycle_total(counters[0], samples):
        return None
    charging, discharging = (
        np.diff(np.abs(fill_forward(counter)), prepend=np.nan) > 0
        for counter in counters
        if counter is not None
    )
    return charging.astype(int) - discharging if discharging.any() else None


def _fill_within_steps(directions: np.ndarray, flowing: np.ndarray) -> np.ndarray:
    """Fill the zeros of each stretch of flowing current from before them, else from after."""
    stretch = np.cumsum(changes(flowing))
    rows = np.arange(len(directions))
    before = np.maximum.accumulate(np.where(directions != 0, rows, 0))
    after = np.minimum.accumulate(np.where(directions != 0, rows, rows[-1])[::-1])[::-1]
    filled = np.where(stretch[before] == stretch, directions[before], 0)
    return np.where((filled == 0) & (stretch[after] == stretch), directions[after], filled)


def _voltage_directions(
    size_a: np.ndarray,
    active: np.ndarray,
    rise_v: np.ndarray,
    steps: np.ndarray | None,
    source: str,
) -> np.ndarray:
    """Each step charges if its voltage rises, and discharges if it falls."""
    before_a = np.roll(size_a, 1)
    begins = changes(active) | (size_a > 1.2 * before_a) | (size_a < 0.6 * before_a)
    begins |= np.abs(rise_v) > REAL_SWING_V
    if steps is not None:
        begins |= changes(np.nan_to_num(steps))
    step = np.cumsum(begins) - 1
    within_v = np.where(begins | ~active, 0, rise_v)
    net_v = np.bincount(step, within_v)
    level_v, starts = np.cumsum(within_v), np.flatnonzero(begins)
    swing_v = np.maximum.reduceat(level_v, starts) - np.minimum.reduceat(level_v, starts)
    if (swing_v - np.abs(net_v) > REAL_SWING_V).mean() > 0.1:
        raise RulError(
            f"{source}: the current has one sign throughout, and the voltage rises and falls "
            "without a change of step. Give discharge a negative current, or name the column "
            "that tells it from charge with --column state=HEADER."
        )
    return (np.sign(net_v) * (np.abs(net_v) > 0.05)).astype(int)[step]
