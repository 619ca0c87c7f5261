"""Settings of twin_lstm and progressive_lstm, judged on training cells that they have not seen.

    python -m model_selection.lstm_selection DATA model=twin_lstm [more overrides]

DATA holds labs/hust, labs/isu and mit_124. Only their training cells are read, and the shipped
weights have seen none of them. Each figure is the RUL's MAE over the mean life's, from each tenth
of a life:

    many   whole groups are held out, half of them at a time (a quarter for isu)
    three  three cells drawn at random train it
    alike  three cells of neighbouring groups train it, and the others of those groups are scored
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import rul
from rul.cells import Cell
from rul.configs.composing import compose_values
from rul.evaluation.protocol import EvaluationSettings, evaluation_query
from rul.fitting.fitter import Fitter
from rul.models.contract import Query
from rul.runs.config import RunConfig

Trial = tuple[list[Cell], list[Cell]]
DATASETS = {"labs/hust": 2, "labs/isu": 4, "mit_124": 2}
DRAWS, MOST_SCORED = 4, 20


def groups_of(cells: Sequence[Cell]) -> list[list[Cell]]:
    names = [cell.metadata.get("group") or cell.metadata["charge_policy"] for cell in cells]
    return [
        [cell for cell, its_name in zip(cells, names, strict=True) if its_name == name]
        for name in sorted(set(names))
    ]


def mean_life(cells: Sequence[Cell]) -> float:
    return float(np.mean([cell.end_of_life for cell in cells]))


def trials(kind: str, cells: list[Cell], folds: int) -> Iterator[Trial]:
    rng, groups = np.random.default_rng(0), groups_of(cells)
    if kind == "many":
        for part in np.array_split(rng.permutation(len(groups)), folds):
            held_out = [cell for place in part for cell in groups[place]]
            yield [cell for cell in cells if cell not in held_out], held_out
        return
    for _ in range(DRAWS):
        pool = cells
        if kind == "alike":
            gaps = np.abs(
                [mean_life(group) for group in groups] - rng.choice([*map(mean_life, groups)])
            )
            pool = [cell for place in np.argsort(gaps) for cell in groups[place]][:7]
        pool = [pool[place] for place in rng.permutation(len(pool))]
        yield pool[:3], pool[3 : 3 + MOST_SCORED]


def errors(config: RunConfig, train: list[Cell], held_out: list[Cell]) -> np.ndarray:
    """The model's MAE, and the mean life's."""
    model, missed = config.new_model(), []
    model.fit(train, [], Fitter(seed=config.seed).start())
    for cell in held_out:
        life = cell.end_of_life or 0
        tenths = EvaluationSettings(cycles=[life * tenth // 10 for tenth in range(1, 10)])
        cycles = evaluation_query(model, cell, tenths).cycles
        ruls = model.predict([Query(cell, cycles, cycles[:0])])[0].rul_cycles
        missed.append(np.array([cycles + ruls, np.maximum(mean_life(train), cycles)]) - life)
    return np.abs(np.concatenate(missed, axis=1)).mean(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("overrides", nargs="+")
    parser.add_argument("--kinds", nargs="+", default=["many", "three", "alike"])
    given = parser.parse_args()
    config = RunConfig.from_values(compose_values(given.overrides))
    for name, folds in DATASETS.items():
        cells = rul.read_cells(given.data / name)
        cells = [cell for cell in cells if cell.split == "train" and cell.end_of_life]
        for kind in given.kinds:
            ours, baseline = np.mean(
                [errors(config, *one) for one in trials(kind, cells, folds)], 0
            )
            print(f"{name:10} {kind:6} {ours / baseline:.2f}", flush=True)


if __name__ == "__main__":
    main()
