"""Tables with a row for each step, which holds the step's last reading or its totals."""

import numpy as np

from rul.cells import columns
from rul.cycling.trace import changes, fill_forward
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.samples.sample_tables import read_states
from rul.readers.exports.summaries.numbering import LINE, Rows, take

_MOST_STEPS = 30  # in a usual cycle
_MOST_UNNUMBERED_STEPS = 8
_ROWS_JUDGED = 2000
_REST_SHARE = 0.02
_DIRECTION, _STEP_TIME, _CURRENT, _VOLTAGE = "direction", "step time", "current", "voltage"


def holds_steps(fields: Fields) -> bool:
    """Whether a cycle has a few rows, and next to none goes on with the step before it."""
    if "cycle" not in fields or "capacity" not in fields or len(fields.table) < 3:
        return False

    def changing(quantity: str) -> np.ndarray:
        head = fields.table.columns[fields.at(quantity)][:_ROWS_JUDGED]
        return changes(head.to_numpy())

    new_cycle = changing("cycle")
    rows_a_cycle = len(new_cycle) / new_cycle.sum()
    if not 1.5 < rows_a_cycle <= _MOST_STEPS:
        return False
    if "step" in fields:
        return bool((changing("step") | new_cycle).mean() > 0.9)
    direction = _stated_directions(fields)
    if direction is None or rows_a_cycle > _MOST_UNNUMBERED_STEPS:
        return False
    draining = direction[: len(new_cycle)] < 0
    discharges = (draining & (changes(draining) | new_cycle)).sum()
    return bool(0 < draining.sum() <= 2 * discharges)


def read_steps(fields: Fields) -> Rows:
    """What `cycles_of_steps` needs beside the columns of a summary."""
    rows = {_DIRECTION: _stated_directions(fields)}
    for quantity, name in (("step_time", _STEP_TIME), ("current", _CURRENT), ("voltage", _VOLTAGE)):
        if quantity in fields and (quantity == "voltage" or fields.unit(quantity) is not None):
            rows[name] = fields.measured(quantity)
    return {name: values for name, values in rows.items() if values is not None}


def cycles_of_steps(steps: Rows, *, counts_both_ways: bool) -> Rows:
    """One cell's steps as a row a cycle; a cycle without a discharge has none.

    `counts_both_ways`: the one capacity column holds the charges as well.
    """
    cycles = fill_forward(steps[columns.CYCLE])
    new_cycle = changes(cycles)
    starts = np.flatnonzero(new_cycle)
    counter_ah = np.abs(np.nan_to_num(steps[columns.CAPACITY]))
    direction = steps.get(_DIRECTION)
    rose = np.diff(counter_ah, prepend=0) != 0
    if direction is None:
        direction = np.where(rose & (counter_ah > 0), -1, 0)
    elif not counts_both_ways and (direction[rose & (counter_ah > 0)] > 0).mean() > 0.8:
        direction = -direction  # the discharge's counter shows that positive current discharges
    draining, filling = direction < 0, direction > 0
    drained_ah = _gains(counter_ah, draining, new_cycle)

    def total(values: np.ndarray, which: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.where(which, np.nan_to_num(values), 0), starts)

    def extreme(function: np.ufunc, values: np.ndarray, which: np.ndarray) -> np.ndarray:
        return function.reduceat(np.where(which, values, np.nan), starts)

    last = np.append(starts[1:], len(cycles)) - 1
    rows = {LINE: steps[LINE][starts], columns.CYCLE: cycles[starts]}
    rows[columns.CAPACITY] = total(drained_ah, draining)
    rows |= {name: steps[name][last] for name in (columns.TEST_TIME, columns.DATE) if name in steps}
    main = np.lexsort((drained_ah * draining, np.cumsum(new_cycle)))[last]
    for name in (columns.MEAN_TEMPERATURE, columns.RESISTANCE, columns.KIND, columns.FLAG):
        if name in steps:
            rows[name] = steps[name][main]
    charged_ah = counter_ah if counts_both_ways else steps.get(columns.CHARGE_CAPACITY)
    if charged_ah is not None and filling.any():
        gains_ah = _gains(np.abs(np.nan_to_num(charged_ah)), filling, new_cycle)
        rows[columns.CHARGE_CAPACITY] = total(gains_ah, filling)
    if _STEP_TIME in steps:
        rows[columns.DISCHARGE_TIME] = total(steps[_STEP_TIME], draining)
        rows[columns.CHARGE_TIME] = total(steps[_STEP_TIME], filling)
    if _CURRENT in steps:
        rows[columns.DISCHARGE_CURRENT] = np.abs(steps[_CURRENT][main])
    for name, function, which in (
        (columns.MIN_VOLTAGE, np.fmin, draining),
        (columns.MAX_VOLTAGE, np.fmax, filling),
    ):
        if (voltage_v := steps.get(name, steps.get(_VOLTAGE))) is not None:
            rows[name] = extreme(function, voltage_v, which)
    return take(rows, np.add.reduceat(draining, starts) > 0)


def _stated_directions(fields: Fields) -> np.ndarray | None:
    if (states := read_states(fields)) is not None:
        return states
    if (current := fields.measured("current")) is None or not (current < 0).any():
        return None
    size = np.abs(np.nan_to_num(current))
    # A hold ends on a small current, but on one that a rest does not have.
    flowing = size > _REST_SHARE / 10 * np.quantile(size[size > 0], 0.9)
    return np.where(flowing, np.sign(current), 0)


def _gains(counter_ah: np.ndarray, counting: np.ndarray, new_cycle: np.ndarray) -> np.ndarray:
    """Each step's share of a counter that restarts with each step, each cycle or never."""
    before_ah = np.append(0, counter_ah[:-1])
    falls = counter_ah < before_ah
    follows = np.append(False, counting[:-1]) & ~new_cycle
    if falls[follows].sum() > 0.25 * follows.sum() or (
        (counter_ah != before_ah)[follows & ~counting].sum() > 0.5 * (follows & ~counting).sum()
    ):
        return counter_ah
    if falls.sum() > 0.25 * (new_cycle.sum() - 1):
        falls |= new_cycle
    return np.where(falls, counter_ah, counter_ah - before_ah)
