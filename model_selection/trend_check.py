"""Fit the nine weights of the trend check, and see how it holds in a laboratory left out.

    python model_selection/trend_check.py MIT_DIR LABS_DIR

Each laboratory has the same weight. Of MIT, only the training cells are used.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import QuantileRegressor

import rul
from rul.cells import Cell
from rul.prediction.trend_check import FadeTrend

SHARES = np.r_[0.03, 0.06, np.arange(1, 10) / 10, 0.95]
INPUTS = ["constant", "log line", "bend"]


def moments(cells: Sequence[Cell]) -> pd.DataFrame:
    parts = []
    for cell in cells:
        if (life := cell.end_of_life or 0) >= 100:
            rows = np.unique(cell.rows_at(SHARES * life))
            cycles = np.maximum(cell.cycle_numbers[rows[rows >= 0]], 1)
            inputs = FadeTrend.of(cell, cycles).inputs()
            parts.append(pd.DataFrame(inputs.T, columns=INPUTS).assign(y=np.log(life / cycles - 1)))
    return pd.concat(parts).dropna() if parts else pd.DataFrame()


def weights(rows: pd.DataFrame) -> np.ndarray:
    weight = 1 / rows.groupby(level=0)["y"].transform("size")
    options = {"alpha": 0, "fit_intercept": False, "solver": "highs-ipm"}
    return np.array(
        [
            QuantileRegressor(quantile=share, **options).fit(rows[INPUTS], rows["y"], weight).coef_
            for share in (0.05, 0.5, 0.95)
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mit_dir", type=Path)
    parser.add_argument("labs_dir", type=Path)
    arguments = parser.parse_args()
    labs = {path.name: rul.read_cells(path) for path in sorted(arguments.labs_dir.iterdir())}
    labs["mit"] = [cell for cell in rul.read_cells(arguments.mit_dir) if cell.split == "train"]
    rows = pd.concat({name: moments(cells) for name, cells in labs.items()})
    print(weights(rows).round(2).tolist())
    covered = {}
    for name, own in rows.groupby(level=0):
        low, _, high = weights(rows.drop(name).iloc[::3]) @ own[INPUTS].to_numpy().T
        covered[name] = own["y"].between(low, high).mean()
    print(pd.Series(covered).round(2).to_string(), f"\nmean {np.mean([*covered.values()]):.2f}")


if __name__ == "__main__":
    main()
