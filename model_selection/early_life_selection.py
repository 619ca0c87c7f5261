"""The cross-validation that chooses early_life's setting, on MIT's 41 training cells alone.

    python -m model_selection.early_life_selection DIR

The criterion is the mean of four RMSEs of log life:

    folds     ten repeats of five random folds
    policies  five groups of like first charging current, each held out in turn
    batches   each batch predicted from the other
    shifts    the random folds again, with the held-out cells' measurements shifted

The test cells are dropped before anything is computed.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.configs.composing import compose_values
from rul.features.curves.voltage_grid import common_grid_v
from rul.models.early_life.base import EarlyModel
from rul.models.registry import build_model
from rul.readers.datasets.loading import load_dataset

CYCLE, REPEATS, FOLDS = 100, 10, 5
WEAR = (["curve_spread"], ["tail_growth"], ["curve_spread", "tail_growth"])
MODIFIERS = (
    [],
    ["first_capacity", "capacity_bend"],
    ["first_capacity", "capacity_bend", "first_rise", "late_slope"],
)
EXPONENT_SDS = (0.1, 0.3)
LOCAL_SDS = (0.0, 0.08)

Shift = Callable[[Cell], Cell]
Profile = Callable[[np.ndarray], np.ndarray]


def changed(cell: Cell, curves_ah: np.ndarray, capacity_ah: np.ndarray) -> Cell:
    table = cell.cycles.assign(**{columns.QDLIN: list(curves_ah), columns.CAPACITY: capacity_ah})
    return replace(cell, cycles=table)


def voltage_moved(offset_v: Profile, cell: Cell) -> Cell:
    rising_v = np.linspace(*common_grid_v([cell]), columns.VOLTAGE_GRID_POINTS)[::-1]
    pairs = zip(cell.curves(columns.QDLIN), offset_v(cell.cycle_numbers), strict=True)
    curves = [np.interp(rising_v - volts, rising_v, curve[::-1])[::-1] for curve, volts in pairs]
    return changed(cell, np.array(curves), cell.capacity_ah)


def capacity_scaled(factor: Profile, cell: Cell) -> Cell:
    factors = factor(cell.cycle_numbers)
    return changed(cell, cell.curves(columns.QDLIN) * factors[:, None], cell.capacity_ah * factors)


def warmed(ah_per_c: np.ndarray, warmer_c: Profile, cell: Cell) -> Cell:
    added_ah = np.outer(warmer_c(cell.cycle_numbers), ah_per_c)
    return changed(cell, cell.curves(columns.QDLIN) + added_ah, cell.capacity_ah)


def without_voltage_hold(cell: Cell) -> Cell:
    curves_ah = cell.curves(columns.QDLIN)
    return changed(cell, curves_ah, curves_ah[:, -1])


def with_glitches(cell: Cell) -> Cell:
    rng = np.random.default_rng(list(cell.cell_id.encode()))
    factors = np.where(rng.random(len(cell)) < 0.05, rng.uniform(0.9, 1.1, len(cell)), 1)
    return capacity_scaled(lambda cycles: factors, cell)


def temperature_response(cells: Sequence[Cell]) -> np.ndarray:
    """How a curve moves with one degree, from each cell's own swings of temperature."""
    responses = []
    for cell in cells:
        warmth_c = cell.values(columns.MEAN_TEMPERATURE)
        rows = (cell.cycle_numbers >= 20) & np.isfinite(warmth_c) & cell.present(columns.QDLIN)
        design = np.column_stack([np.ones(len(cell)), cell.cycle_numbers, warmth_c])[rows]
        responses.append(np.linalg.lstsq(design, cell.curves(columns.QDLIN, rows))[0][2])
    return np.median(responses, axis=0)


def shifts(cells: Sequence[Cell]) -> Iterator[Shift]:
    """What may differ in another batch, taken to leave its lives as they are."""
    ah_per_c = temperature_response(cells)
    for sign in (1, -1):
        yield partial(voltage_moved, lambda n, s=sign: np.full(len(n), s * 0.02))
        yield partial(voltage_moved, lambda n, s=sign: s * 0.004 * n / CYCLE)
        yield partial(capacity_scaled, lambda n, s=sign: np.full(len(n), 1 + s * 0.015))
        yield partial(capacity_scaled, lambda n, s=sign: 1 + s * 0.004 * np.exp(-n / 20))
        # After long storage: less capacity, and quite another running-in.
        yield partial(capacity_scaled, lambda n, s=sign: 0.975 + s * 0.008 * np.exp(-n / 20))
        yield partial(warmed, ah_per_c, lambda n, s=sign: s * (2 + 0.5 * n / CYCLE))
    yield partial(capacity_scaled, lambda n: 1 + 0.003 * (n >= 60) * np.exp((60 - n) / 8))
    yield without_voltage_hold
    yield with_glitches


def held_out_groups(cells: Sequence[Cell]) -> dict[str, list[np.ndarray]]:
    rng = np.random.default_rng(0)
    orders = [rng.permutation(len(cells)) for _ in range(REPEATS)]
    first_c_rates = [float(cell.metadata["charge_policy"].split("C")[0]) for cell in cells]
    batches = np.array([cell.metadata["batch"] for cell in cells])
    return {
        "folds": [order[fold::FOLDS] for order in orders for fold in range(FOLDS)],
        "policies": np.array_split(np.argsort(first_c_rates, kind="stable"), FOLDS),
        "batches": [np.flatnonzero(batches == batch) for batch in np.unique(batches)],
    }


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def scores(model: EarlyModel[Any], cells: Sequence[Cell], inputs: np.ndarray) -> dict[str, float]:
    """`inputs` is (version, cell, input): the cells as measured, and then under each shift."""
    lives = np.array([cell.end_of_life for cell in cells], dtype=float)
    pairs = {}
    for name, groups in held_out_groups(cells).items():
        predicted = []
        for held_out in groups:
            model.learn(np.delete(inputs[0], held_out, axis=0), np.delete(lives, held_out))
            asked = inputs[:, held_out].reshape(-1, inputs.shape[2])
            predicted.append(model.life_cycles(asked).reshape(len(inputs), -1))
        pairs[name] = np.hstack(predicted), lives[np.concatenate(groups)]
    parts = {name: rms(np.log(pred[0] / true)) for name, (pred, true) in pairs.items()}
    pred, true = pairs["folds"]
    parts["shifts"] = rms(np.log(pred[1:] / true))
    criterion = float(np.mean(list(parts.values())))
    return {"criterion": criterion, **parts, "folds, cycles": rms(pred[0] - true)}


def candidates() -> Iterator[tuple[str, dict[str, Any]]]:
    for name in ("variance", "plsr"):
        yield name, compose_values([f"model={name}"])["model"]
    values = compose_values(["model=early_life"])
    default = values["model"] | {"features": values["features"]}
    for wear, modifiers, exponent_sd, local_sd in product(WEAR, MODIFIERS, EXPONENT_SDS, LOCAL_SDS):
        description = default | {
            "features": default["features"] | {"wear": wear, "modifiers": modifiers},
            "prior": default["prior"] | {"exponent_sd": exponent_sd, "local_sd": local_sd},
        }
        label = f"{'+'.join(wear)}, {len(modifiers)} modifiers, sd {exponent_sd}, local {local_sd}"
        yield label + " (default)" * (description == default), description


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="MIT's three batches, or their cycle tables")
    cells = [
        replace(cell.until(CYCLE), cycle_life=cell.end_of_life)
        for cell in load_dataset("mit", parser.parse_args().folder)
        if cell.split == "train"
    ]
    versions = [cells, *([shift(cell) for cell in cells] for shift in shifts(cells))]
    rows, inputs = {}, {}
    for label, description in candidates():
        model = build_model(description)
        assert isinstance(model, EarlyModel)
        model.grid_v = common_grid_v(cells)
        view = model.name, str(description.get("features"))
        if view not in inputs:
            inputs[view] = np.array([list(map(model.inputs, version)) for version in versions])
        rows[label] = scores(model, cells, inputs[view])
    print(f"{len(cells)} training cells, {len(versions) - 1} shifts")
    print(pd.DataFrame(rows).T.sort_values("criterion").round(4).to_string())


if __name__ == "__main__":
    main()
