"""The cross-validation behind the setting of `fleet`. It never scores MIT's test cells.

    python -m model_selection.fleet_selection MIT_DIR CALCE_DIR NASA_DIR [--changes KEY=VALUE]

Prints the MAE of the RUL, in cycles, for each study of `fleet_studies.py`. Each change of
one setting adds a column.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from model_selection.fleet_studies import Fold, folds, mit_studies, simulated_studies
from rul.cells import Cell
from rul.configs.composing import compose_values
from rul.fitting.fitter import Fitter
from rul.models.contract import Query
from rul.models.registry import build_model
from rul.readers.datasets.loading import load_dataset


def query(cell: Cell) -> Query:
    """MIT as it is scored; other cells at 18 points from a tenth of their life."""
    life = cell.end_of_life or 0
    is_mit = "charge_policy" in cell.metadata
    wanted = np.arange(100, life + 1, 20) if is_mit else np.linspace(0.1, 0.95, 18) * life
    cycles = cell.cycle_numbers[np.unique(cell.rows_at(wanted))]
    return Query(cell, cycles, cycles[:0])


def mae(description: dict, study: Sequence[Fold], *, censored: bool = True) -> float:
    errors = []
    for train, held_out in study:
        model, queries = build_model(description), [query(cell) for cell in held_out]
        model.fit([cell for cell in train if censored or cell.end_of_life], [], Fitter())
        for asked, answer in zip(queries, model.predict(queries), strict=True):
            errors.append(asked.cycles + answer.rul_cycles - asked.cell.end_of_life)
    return float(np.abs(np.concatenate(errors)).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("mit", "calce", "nasa"):
        parser.add_argument(name, type=Path, help="the dataset's files or cycle tables")
    parser.add_argument("--changes", nargs="+", default=[], metavar="SETTING=VALUE")
    arguments = parser.parse_args()
    studies = mit_studies([c for c in load_dataset("mit", arguments.mit) if c.split == "train"])
    for name in ("calce", "nasa"):
        cells = load_dataset(name, getattr(arguments, name))
        studies[name] = folds(cells, len(cells))
    studies |= simulated_studies()

    choices = {name: [f"model={name}"] for name in ("mean_life", "linear_fade", "fleet")}
    choices |= {change: ["model=fleet", f"model.{change}"] for change in arguments.changes}
    table = {}
    for label, overrides in choices.items():
        print(f"scoring {label}", file=sys.stderr)
        description = compose_values(overrides)["model"]
        table[label] = {name: mae(description, study) for name, study in studies.items()}
        if label == "fleet":
            table["without censored cells"] = {
                name: mae(description, study, censored=False)
                for name, study in studies.items()
                if any(cell.end_of_life is None for train, _ in study for cell in train)
            }
    scores = pd.DataFrame(table)
    scores.loc["geometric mean"] = np.exp(np.log(scores).mean(skipna=False))
    print(scores.round(1).to_string(na_rep=""))


if __name__ == "__main__":
    main()
