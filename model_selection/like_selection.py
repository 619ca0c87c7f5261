"""What `--like` gains, from one batch, group or laboratory to another.

    python model_selection/like_selection.py MIT_DIR LABS_DIR

MIT's test cells are dropped before anything is computed. Reference cells are drawn at random and
are not scored. The error is the mean of |log(predicted life / true life)|.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import rul
from rul.cells import Cell
from rul.configs.composing import compose_values
from rul.datamodules.splits import split_cells
from rul.fitting.fitter import Fitter
from rul.models.contract import Answer, Query
from rul.prediction.predictor import Predictor
from rul.runs.config import RunConfig
from rul.runs.training import train_and_score

DRAWS, MOST_CELLS = 4, 12
SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
FROM_MIT = ("hust", "uconn", "tsinghua", "tongji", "stanford_dynamic", "isu")
BY_GROUP = ("tongji", "tsinghua", "stanford_dynamic", "uconn")


class Study(NamedTuple):
    name: str
    predictor: Predictor
    queries: list[Query]
    answers: list[Answer]


def study(name: str, model: str, train: Sequence[Cell], new: Sequence[Cell], at: int = 0) -> Study:
    """Predictions are from cycle `at`, or else from five points of each life."""
    config = RunConfig.from_values(compose_values([f"model={model}", "intervals.min_cells=15"]))
    splits = split_cells([replace(cell, split="train") for cell in train], config.data.split)
    predictor = train_and_score(config, splits, Fitter()).predictor
    queries = []
    for cell in new:
        if (life := cell.end_of_life or 0) > 100:
            rows = np.unique(cell.rows_at(np.array([at]) if at else SHARES * life))
            cycles = cell.cycle_numbers[rows[rows >= 2]]
            queries.append(Query(cell, cycles, cycles[:0]))
    return Study(name, predictor, queries, predictor.model.predict(queries))


def studies(mit_dir: Path, labs_dir: Path) -> Iterator[Study]:
    mit = [cell for cell in rul.read_cells(mit_dir) if cell.split == "train"]
    first, second = ([cell for cell in mit if cell.metadata["batch"] == n] for n in (1, 2))
    for name, old, new in (("1 to 2", first, second), ("2 to 1", second, first)):
        for model in ("early_life", "variance", "plsr", "fleet"):
            yield study(f"MIT batch {name}, {model} at 100", model, old, new, at=100)
        yield study(f"MIT batch {name}, fleet", "fleet", old, new)
    # Where the batch is the same, references should do no harm.
    for name, old, new in (("even", mit[::2], mit[1::2]), ("odd", mit[1::2], mit[::2])):
        for model in ("early_life", "variance"):
            yield study(f"MIT from its {name} cells, {model} at 100", model, old, new, at=100)
    labs = {name: rul.read_cells(labs_dir / name) for name in {*FROM_MIT, *BY_GROUP}}
    for name in FROM_MIT:
        yield study(f"MIT to {name}, fleet", "fleet", mit, labs[name])
    for name in BY_GROUP:
        ended = [cell for cell in labs[name] if cell.end_of_life]
        lives = pd.Series({cell: cell.end_of_life for cell in ended})
        medians = lives.groupby([cell.metadata["group"] for cell in ended]).transform("median")
        short, long = lives.index[medians <= medians.median()], medians > medians.median()
        yield study(f"{name}, to its longer groups", "fleet", list(short), list(lives.index[long]))


def scores(one: Study, references: int) -> dict[str, float]:
    rng, parts = np.random.default_rng(0), []
    for _ in range(DRAWS):
        order = rng.permutation(len(one.queries))
        queries = [one.queries[i] for i in order[-min(MOST_CELLS, len(order) - 5) :]]
        predictor = one.predictor.like([one.queries[i].cell for i in order[:references]])
        answers = [one.answers[i] for i in order[-len(queries) :]]
        lives = {query.cell.cell_id: query.cell.end_of_life for query in queries}
        rows = predictor.tables(queries, answers)[0]
        parts.append(rows.assign(life=rows["cell_id"].map(lives)))
    rows = pd.concat(parts)
    return {
        "error": np.log((rows.cycle + rows.rul_pred) / rows.life).abs().mean(),
        "covers": (rows.life - rows.cycle).between(rows.rul_low, rows.rul_high).mean(),
        "width": ((rows.rul_high - rows.rul_low) / rows.life).median(),
    }


def table(found: Sequence[Study], counts: Sequence[int] = (0, 1, 5)) -> pd.DataFrame:
    rows = {
        one.name: {(name, n): value for n in counts for name, value in scores(one, n).items()}
        for one in found
    }
    frame = pd.DataFrame(rows).T.sort_index(axis="columns")
    frame.loc["mean"] = frame.mean()
    return frame.round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mit_dir", type=Path)
    parser.add_argument("labs_dir", type=Path)
    arguments = parser.parse_args()
    print(table(list(studies(arguments.mit_dir, arguments.labs_dir))).to_string())


if __name__ == "__main__":
    main()
