"""A small seeded simulator of cells, for first runs and tests. It models no real chemistry."""

from dataclasses import replace

import numpy as np

from rul.cells import Cell
from rul.cycling.samples import Samples, cell_from_samples
from rul.cycling.trace import SECONDS_PER_HOUR
from rul.errors import RulError

NOMINAL_CAPACITY_AH = 1.1
MAX_CELLS = 1000

_FULL_V, _EMPTY_V = 4.2, 3.0
_CURRENT_A, _LAST_HOLD_CURRENT_A = 1.1, 0.05
_LOG_INTERVAL_S, _REST_S = 45.0, 90.0
# Any three cells in a row from the first fill all three splits.
_SPLITS = ("train", "val", "test", "train", "train", "train")
_CHARGE, _HOLD, _REST_FULL, _DISCHARGE, _REST_EMPTY = range(5)


def simulate_cells(n_cells: int = 24, seed: int = 0) -> list[Cell]:
    """Cells that live about 150 to 350 cycles. A cell does not depend on how many are made."""
    if not isinstance(n_cells, int) or not 1 <= n_cells <= MAX_CELLS:
        raise RulError(f"n_cells is {n_cells!r}. Give a whole number from 1 to {MAX_CELLS}.")
    cells = []
    for number in range(1, n_cells + 1):
        name = f"simulated_{number:02d}"
        parts = [simulate_samples(number, seed)]
        cell = cell_from_samples(name, parts, source=name, nominal_capacity_ah=NOMINAL_CAPACITY_AH)
        cells.append(replace(cell, simulated=True, split=_SPLITS[(number - 1) % len(_SPLITS)]))
    return cells


def simulate_samples(number: int = 1, seed: int = 0) -> Samples:
    """What a cycler would have logged for cell `number` of `simulate_cells(seed=seed)`."""
    if not isinstance(seed, int) or seed < 0:
        raise RulError(f"the simulator's seed is {seed!r}. Give a whole number, 0 or more.")
    rng = np.random.default_rng([seed, number])
    capacity_ah, resistance_ohm, wear = _ageing(rng)

    hold_ah = capacity_ah * (0.04 + 1.2 * resistance_ohm)
    decay_s = hold_ah * SECONDS_PER_HOUR / (_CURRENT_A - _LAST_HOLD_CURRENT_A)
    duration_s = np.full((len(capacity_ah), 5), _REST_S)
    duration_s[:, _CHARGE] = (capacity_ah - hold_ah) * SECONDS_PER_HOUR / _CURRENT_A
    duration_s[:, _HOLD] = decay_s * np.log(_CURRENT_A / _LAST_HOLD_CURRENT_A)
    duration_s[:, _DISCHARGE] = capacity_ah * SECONDS_PER_HOUR / _CURRENT_A
    cycle, step, time_s, progress = _log_times(duration_s)

    size = len(time_s)
    current_a, voltage_v, heat = np.zeros(size), np.zeros(size), np.zeros(size)
    discharged_ah, drop_v = np.zeros(size), _CURRENT_A * resistance_ohm[cycle]

    at = step == _CHARGE
    current_a[at], heat[at] = _CURRENT_A, 0.5 * progress[at]
    voltage_v[at] = _FULL_V - (0.9 - 2 * drop_v[at]) * _remaining_rise(progress[at])
    at = step == _HOLD
    current_a[at] = _CURRENT_A * (_LAST_HOLD_CURRENT_A / _CURRENT_A) ** progress[at]
    voltage_v[at], heat[at] = _FULL_V, 0.5 * (1 - progress[at])
    at = step == _REST_FULL
    voltage_v[at] = _FULL_V - 0.02 * progress[at]
    at = step == _DISCHARGE
    current_a[at], heat[at] = -_CURRENT_A, 0.6 * progress[at] + 0.4 * progress[at] ** 6
    voltage_v[at] = _discharge_voltage(progress[at], drop_v[at], wear[cycle[at]])
    discharged_ah[at] = progress[at] * capacity_ah[cycle[at]]
    at = step == _REST_EMPTY
    voltage_v[at], heat[at] = _EMPTY_V + 0.25 * np.sqrt(progress[at]), 1 - progress[at]
    discharged_ah[at] = capacity_ah[cycle[at]]

    ambient_c = rng.normal(30, 0.5) + rng.normal(0, 0.1, len(capacity_ah))
    return Samples(
        time_s=time_s,
        voltage_v=voltage_v + rng.normal(0, 3e-4, size),
        current_a=current_a * rng.normal(1, 3e-4, size),
        cycle_index=cycle + 1,
        temperature_c=ambient_c[cycle] + 80 * drop_v * heat + rng.normal(0, 0.03, size),
        resistance_ohm=(resistance_ohm * rng.normal(1, 0.004, len(capacity_ah)))[cycle],
        discharge_counter_ah=discharged_ah,
    )


def _ageing(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Capacity, resistance and the wear that bends the discharge curve, for each cycle."""
    life = rng.uniform(150, 350)
    age = np.arange(1, round(1.08 * life) + 8) / life
    first_soh, steady_fade = rng.normal(1, 0.008), rng.uniform(0.05, 0.09)
    knee = (first_soh - 0.8 - steady_fade) * age ** rng.uniform(4, 6)
    fade = steady_fade * age**0.8 + knee
    # A pause in the test gives some capacity back, which the next few cycles take again.
    pauses = (rng.random(len(age)) < 0.03) * rng.uniform(0.003, 0.012, len(age))
    regained = np.convolve(pauses, np.exp(-np.arange(20) / 4))[: len(age)]
    soh = first_soh - fade + regained + rng.normal(0, 6e-4, len(age))
    # Short-lived cells start with more resistance and wear faster, but neither tells exactly.
    first_ohm = 0.016 * (250 / life) ** 0.15 * rng.lognormal(0, 0.03)
    wear = age * rng.lognormal(0, 0.06)
    return NOMINAL_CAPACITY_AH * soh, first_ohm * (1 + 0.06 * wear + 0.6 * fade), wear


def _log_times(duration_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cycle, step, test time and share of the step done, at each interval's and step's end."""
    flat_s = duration_s.ravel()
    counts = np.ceil(flat_s / _LOG_INTERVAL_S).astype(int)
    owner = np.repeat(np.arange(len(flat_s)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    elapsed_s = np.minimum((rank + 1) * _LOG_INTERVAL_S, flat_s[owner])
    cycle, step = np.divmod(owner, duration_s.shape[1])
    return cycle, step, (np.cumsum(flat_s) - flat_s)[owner] + elapsed_s, elapsed_s / flat_s[owner]


def _remaining_rise(progress: np.ndarray) -> np.ndarray:
    return (1 - progress) * (0.7 + 0.3 * np.exp(-12 * progress))


def _discharge_voltage(depth: np.ndarray, drop_v: np.ndarray, wear: np.ndarray) -> np.ndarray:
    """A slope, a plateau that flattens with wear, and a last fall that ends at the cut-off."""
    plateau_v = 0.06 * (1 - 0.4 * wear) * np.sin(2 * np.pi * depth)
    above_v = 1.17 - 0.62 * depth - plateau_v - 2 * drop_v - 0.08 * wear * depth
    return _EMPTY_V + above_v * (1 - np.exp((depth - 1) * 16))
