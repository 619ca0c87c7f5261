"""How far the LSTMs' forecast is trusted against the lives of four training cells.

    python -m model_selection.life_prior_selection DATA

DATA holds labs/ and mit_124. The shipped weights have seen none of `LABORATORIES`, and cells of a
published test set are not read. Each draw trains on four cells of one laboratory, and asks up to
eight others at each tenth of the training cells' mean life while they still run:

    random  the cells are drawn from the whole laboratory
    alike   they are drawn from the groups of replicates whose lives are nearest to one another

Each figure is the RUL's MAE over the mean life's, averaged over the laboratories. The value with
the lowest `alike` is chosen, since a handful of training cells are usually replicates.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import rul
from rul.cells import Cell
from rul.configs.composing import compose_values
from rul.evaluation.protocol import EvaluationSettings, evaluation_query
from rul.fitting.fitter import Fitter
from rul.models.fade_forecaster.life_prior import LifePrior
from rul.runs.config import RunConfig

LABORATORIES = (
    *("mit_124", "labs/hust", "labs/isu", "labs/kit", "labs/uconn_nmc", "labs/uestc"),
    *("labs/lyon", "labs/zju", "labs/cambridge", "labs/hkust_sodium"),
)
DRAWS, TRAINING_CELLS, MOST_SCORED, SHORTEST_LIFE_CYCLES = 12, 4, 8, 50
FORECAST_ERRORS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3)  # 0 is the forecast alone


@dataclass(frozen=True)
class Draw:
    """One trained model, and for each question its age, forecast life and true life."""

    laboratory: str
    kind: str
    prior: LifePrior
    ages: np.ndarray
    forecasts: np.ndarray
    lives: np.ndarray


def pools(kind: str, cells: list[Cell], rng: np.random.Generator) -> Iterator[list[Cell]]:
    by_name = defaultdict(list)
    for cell in cells:
        name = cell.metadata.get("group") or cell.metadata.get("charge_policy") or cell.cell_id
        by_name[name].append(cell)
    groups = list(by_name.values())
    log_lives = np.log([np.mean([cell.end_of_life for cell in group]) for group in groups])
    for _ in range(DRAWS):
        pool = cells if kind == "random" else []
        for place in np.argsort(np.abs(log_lives - rng.choice(log_lives)), kind="stable"):
            if len(pool) < TRAINING_CELLS + 2:
                pool = pool + groups[place]
        yield [pool[place] for place in rng.permutation(len(pool))]


def draws(data: Path) -> Iterator[Draw]:
    words = ["model=twin_lstm", "features.indicators=capacity", "model.horizon_lives=20"]
    config = RunConfig.from_values(compose_values(words))
    for name in LABORATORIES:
        cells = [
            cell
            for cell in rul.read_cells(data / name)
            if (cell.end_of_life or 0) >= SHORTEST_LIFE_CYCLES and "test" not in (cell.split or "")
        ]
        rng = np.random.default_rng(0)
        for kind in ("random", "alike"):
            for seed, pool in enumerate(pools(kind, cells, rng)):
                model = config.new_model()
                model.fit(pool[:TRAINING_CELLS], [], Fitter(seed=seed).start())
                forecaster, rows = model.twins.forecaster, []
                tenths = forecaster.life_prior.mean_cycles * np.arange(1, 15) / 10
                points = EvaluationSettings(cycles=tenths.round().astype(int).tolist())
                for cell in pool[TRAINING_CELLS:][:MOST_SCORED]:
                    query = evaluation_query(model, cell, points)
                    if len(ages := np.maximum(query.cycles, 1)):
                        ruls = model.predict([query])[0].columns["rul_unweighed"]
                        rows.append([ages, ages + ruls, np.full(len(ages), cell.end_of_life)])
                yield Draw(name, kind, forecaster.life_prior, *np.concatenate(rows, axis=1))


def scores(found: list[Draw], forecast_error: float) -> dict[str, float]:
    rows = []
    for draw in found:
        mean = draw.prior.mean_cycles
        combined = draw.prior.combine(draw.ages, draw.forecasts, forecast_error)[0]
        lives = combined, np.maximum(mean, draw.ages)
        rows.append(
            [draw.kind, draw.laboratory, *np.abs(np.array(lives) - draw.lives).mean(1) / mean]
        )
    table = pd.DataFrame(rows, columns=["kind", "laboratory", "ours", "baseline"])
    means = table.groupby(["kind", "laboratory"]).mean()
    ratios = means["ours"] / means["baseline"]
    return ratios.groupby("kind").mean().to_dict() | {
        "worst laboratory": ratios.max(),
        "draws lost": (table["ours"] > table["baseline"]).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    found = list(draws(parser.parse_args().data))
    table = pd.DataFrame({error: scores(found, error) for error in FORECAST_ERRORS}).T
    print(table.rename_axis("FORECAST_ERROR").round(3).to_string())


if __name__ == "__main__":
    main()
