"""An ideal cycler, whose every figure can be worked out by hand."""

import numpy as np

from rul.cycling.samples import Samples


def step(seconds, amps, from_v, to_v, last_amps=None, every_s=30):
    """Rows of interval, current and voltage, logged at the end of each interval."""
    count = int(np.ceil(seconds / every_s - 1e-9))
    elapsed = np.minimum(np.arange(1, count + 1) * every_s, seconds)
    current = np.linspace(amps, amps if last_amps is None else last_amps, count)
    voltage = from_v + (to_v - from_v) * elapsed / seconds
    return np.column_stack([np.diff(elapsed, prepend=0), current, voltage])


def charge(ah=1.0, hold=True, top_v=4.2):
    """0.5 A for nine tenths of `ah`, then a hold of 1200 s."""
    steps = [step(60, 0, 3.3, 3.3), step(0.9 * ah * 7200, 0.5, 3.4, top_v)]
    if hold:
        steps.append(step(1200, 0.45, top_v, top_v, last_amps=0.05))
    return np.vstack([*steps, step(60, 0, top_v, top_v - 0.02)])


def discharge(ah=1.0, end_v=3.0, amps=1.0):
    """A straight line from 4.0 V."""
    return np.vstack([step(ah * 3600 / amps, -amps, 4.0, end_v), step(60, 0, end_v, end_v + 0.2)])


def cycle(ah=1.0, hold=True, end_v=3.0, top_v=4.2):
    return np.vstack([charge(ah, hold, top_v), discharge(ah, end_v)])


def logged(cycles, index=None):
    """Samples with a running discharge counter; `index` gives each cycle's number."""
    interval, current, voltage = np.vstack(cycles).T
    numbers = np.arange(1, len(cycles) + 1) if index is None else np.array(index)
    return Samples(
        time_s=np.cumsum(interval),
        voltage_v=voltage.copy(),
        current_a=current.copy(),
        cycle_index=np.repeat(numbers, [len(rows) for rows in cycles]),
        temperature_c=np.where(current < 0, 25 + 10 * (4 - voltage), 25.0),
        resistance_ohm=np.where(current < 0, 0.05, 0.0),
        discharge_counter_ah=np.cumsum(np.maximum(-current, 0) * interval) / 3600,
    )


def assert_same_rows(cell, other, rows=None):
    """The first `rows` rows (default: all) are equal to the last bit, in every column."""
    if rows is None:
        assert len(cell) == len(other)
    for name in {*cell.cycles, *other.cycles}:
        ours, theirs = (
            list(c.cycles[name])[:rows] if name in c.cycles else [None] * len(c.cycles[:rows])
            for c in (cell, other)
        )
        np.testing.assert_equal(ours, theirs, err_msg=name)
