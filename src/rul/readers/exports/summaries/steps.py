"""Tables with several rows a cycle: a row a step, or the readings of a capacity counter."""

import numpy as np

from rul.cells import columns
from rul.cycling.trace import changes, fill_forward
from rul.readers.exports.headers.aliases import names_discharge
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.samples.sample_tables import read_states
from rul.readers.exports.summaries.numbering import LINE, Rows, take

_MAX_STEPS = 30  # in a usual cycle
_MAX_UNNUMBERED_STEPS = 8
_ROWS_CHECKED = 2000
_REST_SHARE = 0.02
_DIRECTION, _STEP_TIME, _CURRENT, _VOLTAGE = "direction", "step time", "current", "voltage"


def holds_steps(fields: Fields) -> bool:
    """Whether a cycle has a few rows, and next to none goes on with the step before it."""
    if "cycle" not in fields or _counter(fields) is None or len(fields.table) < 3:
        return False

    def changing(quantity: str) -> np.ndarray:
        head = fields.table.columns[fields.at(quantity)][:_ROWS_CHECKED]
        return changes(head.to_numpy())

    new_cycle = changing("cycle")
    rows_a_cycle = len(new_cycle) / new_cycle.sum()
    if not 1.5 < rows_a_cycle <= _MAX_STEPS:
        return False
    if "step" in fields:
        return bool((changing("step") | new_cycle).mean() > 0.9)
    direction = _stated_directions(fields)
    if direction is None or rows_a_cycle > _MAX_UNNUMBERED_STEPS:
        return False
    discharging = direction[: len(new_cycle)] < 0
    discharges = (discharging & (changes(discharging) | new_cycle)).sum()
    return bool(0 < discharging.sum() <= 2 * discharges)


def holds_counter(fields: Fields) -> bool:
    """Whether the capacity counts up through each cycle, and something marks the discharge."""
    quantity = _counter(fields)
    if quantity is None or "cycle" not in fields:
        return False
    cycles = fields.table.preview(fields.at("cycle"))
    if cycles is None or np.diff(cycles).all():
        return False
    if (counter := fields.table.preview(fields.at(quantity))) is None or len(counter) != len(
        cycles
    ):
        return False
    new_cycle, counter = changes(fill_forward(cycles)), np.abs(np.nan_to_num(counter))
    if new_cycle.mean() > 1 / 3:
        return False
    gains, starts = np.diff(counter, prepend=0)[~new_cycle], np.flatnonzero(new_cycle)
    lowest, highest = (extreme.reduceat(counter, starts) for extreme in (np.minimum, np.maximum))
    from_zero = np.mean(lowest < highest / 2) > 0.5 or (np.diff(counter) >= 0).all()
    if not from_zero or (gains > 0).sum() <= 1.5 * (gains < 0).sum():
        return False
    return not counts_both_ways(fields) or _stated_directions(fields) is not None


def counts_both_ways(fields: Fields) -> bool:
    """Whether the one column of capacity holds the charges as well."""
    quantity = _counter(fields)
    return bool(
        quantity and "charge_capacity" not in fields and not names_discharge(fields.match(quantity))
    )


def _counter(fields: Fields) -> str | None:
    return next((name for name in ("capacity", "specific_capacity") if name in fields), None)


def read_steps(fields: Fields) -> Rows:
    """What `cycles_of_steps` needs beside the columns of a summary."""
    rows = {_DIRECTION: _stated_directions(fields)}
    for quantity, name in (("step_time", _STEP_TIME), ("current", _CURRENT), ("voltage", _VOLTAGE)):
        if quantity in fields and (quantity == "voltage" or fields.unit(quantity) is not None):
            rows[name] = fields.measured(quantity)
    return {name: values for name, values in rows.items() if values is not None}


def cycles_of_steps(steps: Rows, *, counts_both_ways: bool, are_samples: bool) -> Rows:
    """One cell's steps, or its samples, as a row a cycle; a cycle without a discharge has none."""
    gains = _gains_of_samples if are_samples else _gains_of_steps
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
    discharging, charging = direction < 0, direction > 0
    discharged_ah = gains(counter_ah, discharging, new_cycle)

    def total(values: np.ndarray, which: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.where(which, np.nan_to_num(values), 0), starts)

    def extreme(function: np.ufunc, values: np.ndarray, which: np.ndarray) -> np.ndarray:
        return function.reduceat(np.where(which, values, np.nan), starts)

    last = np.append(starts[1:], len(cycles)) - 1
    rows = {LINE: steps[LINE][starts], columns.CYCLE: cycles[starts]}
    rows[columns.CAPACITY] = total(discharged_ah, discharging)
    rows |= {name: steps[name][last] for name in (columns.TEST_TIME, columns.DATE) if name in steps}
    main = np.lexsort((discharged_ah * discharging, np.cumsum(new_cycle)))[last]
    for name in (columns.MEAN_TEMPERATURE, columns.RESISTANCE, columns.KIND, columns.FLAG):
        if name in steps:
            rows[name] = steps[name][main]
    charged_ah = counter_ah if counts_both_ways else steps.get(columns.CHARGE_CAPACITY)
    if charged_ah is not None and charging.any():
        gains_ah = gains(np.abs(np.nan_to_num(charged_ah)), charging, new_cycle)
        rows[columns.CHARGE_CAPACITY] = total(gains_ah, charging)
    if _STEP_TIME in steps and not are_samples:
        rows[columns.DISCHARGE_TIME] = total(steps[_STEP_TIME], discharging)
        rows[columns.CHARGE_TIME] = total(steps[_STEP_TIME], charging)
    if _CURRENT in steps:
        rows[columns.DISCHARGE_CURRENT] = np.abs(steps[_CURRENT][main])
    for name, function, which in (
        (columns.MIN_VOLTAGE, np.fmin, discharging),
        (columns.MAX_VOLTAGE, np.fmax, charging),
    ):
        if (voltage_v := steps.get(name, steps.get(_VOLTAGE))) is not None:
            rows[name] = extreme(function, voltage_v, which)
    return take(rows, np.add.reduceat(discharging, starts) > 0)


def _stated_directions(fields: Fields) -> np.ndarray | None:
    if (states := read_states(fields)) is not None:
        return states
    if (current := fields.measured("current")) is None or not (current < 0).any():
        return None
    size = np.abs(np.nan_to_num(current))
    # A hold ends on a small current, but on one that a rest does not have.
    flowing = size > _REST_SHARE / 10 * np.quantile(size[size > 0], 0.9)
    return np.where(flowing, np.sign(current), 0)


def _gains_of_samples(counter_ah: np.ndarray, *_: np.ndarray) -> np.ndarray:
    gains_ah = np.diff(counter_ah, prepend=0)
    return np.where(gains_ah < -0.01 * counter_ah, counter_ah, np.maximum(gains_ah, 0))


def _gains_of_steps(
    counter_ah: np.ndarray, counting: np.ndarray, new_cycle: np.ndarray
) -> np.ndarray:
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
