"""How often the answers of `--spec` and `--use` hold, with weights that never saw the laboratory.

    python -m model_selection.decisions spec|use DATA WEIGHTS [LABORATORY ...]

DATA has labs/ and mit_124/. WEIGHTS has a LABORATORY.safetensors that never saw that laboratory,
as `rul benchmark --data labs=...` writes them. docs/decisions.md explains the figures.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import rul
from model_selection.group_verdicts import cut_at, median_life, read_laboratory
from rul.benchmark.laboratories.questions import (
    questions,
    straight_line,
    thresholds_of,
)
from rul.forecasting.back_test import back_test
from rul.forecasting.forecaster import forecast_cells
from rul.groups.conditions import usual_conditions
from rul.groups.outlook import lives_of
from rul.groups.specification import OPEN, Specification, judge
from rul.groups.use import life_in_use

MATRICES = ("kit", "isu", "michigan_expansion", "naumann")
THRESHOLDS = {"naumann": 0.9, "munich": 0.9}  # too few of their cells reach 80%
MILD_TEMPERATURE_C = 25


def spec_rows(cells, weights):
    """The whole laboratory is cut at each age, and asked about twice that age."""
    for threshold in thresholds_of(cells):
        judged = [cell.with_threshold(threshold) for cell in cells]
        for age, asked in questions(judged).groupby("asked_at"):
            cut = {c.cell_id: cut_at(c, age) for c in judged if c.rows_at(age) >= 2}
            forecast = forecast_cells(list(cut.values()), weights=weights)
            verdicts = judge(forecast, [Specification(2 * age)], {}).cells
            rows = asked.merge(verdicts, on="cell_id")
            passes = rows["life_cycles"] > 2 * age
            line = [straight_line(cut[name]) > 2 * age for name in rows["cell_id"]]
            right = (rows["pass_probability"] > 0.5) == passes
            checked = back_test(forecast).set_index("cell_id")["in_band"]
            yield pd.DataFrame(
                {
                    "cell_id": rows["cell_id"],
                    "Brier": (rows["pass_probability"] - passes) ** 2,
                    "line's Brier": passes != line,
                    "open": rows["verdict"] == OPEN,
                    "likely right": right.where(rows["verdict"] != OPEN),
                    "back-test in band": rows["cell_id"].map(checked),
                }
            ).set_index("cell_id")


def spec_scores(name, cells, weights):
    rows = pd.concat(spec_rows(cells, weights)).astype(float)
    return {name: rows.groupby("cell_id").mean().mean()}


def log_linear(tested, lives, asked):
    def inputs(table):
        logs = {name: np.log(table[name]) for name in table if "rate" in name}
        return table.assign(**logs, constant=1.0).to_numpy(dtype=float)

    return np.exp(inputs(asked) @ np.linalg.lstsq(inputs(tested), np.log(lives), rcond=None)[0])


def use_rows(cells, weights, left_out, cut_cycle=None):
    """`left_out` gives the masks of the cells to leave out, from their table of conditions."""
    table = pd.DataFrame({c.name: c.values for c in usual_conditions(cells) if c.varies(c.values)})
    ended = pd.Series([cell.end_of_life is not None for cell in cells])
    keys = table.apply(tuple, axis=1)
    truth = {
        key: median_life([cells[row] for row in rows])
        for key, rows in keys.groupby(keys).groups.items()
        if ended[rows].mean() > 0.5
    }
    truth = {key: life for key, life in truth.items() if life > 0}
    for out in left_out(table, keys):
        asked = [key for key in keys[out].unique() if key in truth]
        kept = [cell for cell, is_out in zip(cells, out, strict=True) if not is_out]
        if not asked:
            continue
        if cut_cycle:
            kept = [cut_at(c, cut_cycle) for c in kept if c.cycle_numbers[0] <= cut_cycle]
        forecast = forecast_cells(kept, weights=weights)
        others = [key for key in truth if key not in asked]
        known, unknown = (pd.DataFrame(part, columns=table.columns) for part in (others, asked))
        regressed = log_linear(known, [truth[key] for key in others], unknown)
        for key, baseline in zip(asked, regressed, strict=True):
            try:
                use = [dict(zip(table, key, strict=True))]
                row = life_in_use(forecast.cells, lives_of(forecast), use).table.iloc[0]
            except rul.RulError:
                yield {"refused": 1}
                continue
            yield {
                "error": abs(np.log(row["life_median"] / truth[key])),
                "log-linear, from complete lives": abs(np.log(baseline / truth[key])),
                "covered": row["life_low"] <= truth[key] <= row["life_high"],
                "width": np.log(row["life_high"] / row["life_low"]),
                "refused": 0,
            }


def each_condition(table, keys):
    return [keys == key for key in keys.unique()]


def mildest_temperature(table, keys):
    if "temperature_c" not in table:
        return []
    distance = (table["temperature_c"] - MILD_TEMPERATURE_C).abs()
    return [distance == distance.min()]


def use_scores(name, cells, weights):
    cells = [cell.with_threshold(THRESHOLDS.get(name, cell.end_of_life_fraction)) for cell in cells]
    stated = np.isfinite([one.values for one in usual_conditions(cells)]).all(axis=0)
    cells = [cell for cell, is_stated in zip(cells, stated, strict=True) if is_stated]
    half = round(np.median([cell.end_of_life or cell.cycle_numbers[-1] for cell in cells]) / 2)
    tests = {
        "complete lives": use_rows(cells, weights, each_condition),
        "cut at half the median life": use_rows(cells, weights, each_condition, half),
        "mildest temperature left out": use_rows(cells, weights, mildest_temperature),
    }
    tables = {test: pd.DataFrame(rows).astype(float) for test, rows in tests.items()}
    return {
        (test, name): t.mean().to_dict() | {"n": len(t)} for test, t in tables.items() if len(t)
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["spec", "use"])
    parser.add_argument("data", type=Path)
    parser.add_argument("weights", type=Path)
    parser.add_argument("laboratories", nargs="*")
    arguments, scores = parser.parse_args(), {}
    stored = sorted(path.stem for path in arguments.weights.glob("*.safetensors"))
    score, usual = (spec_scores, stored) if arguments.what == "spec" else (use_scores, MATRICES)
    for name in arguments.laboratories or usual:
        cells = read_laboratory(arguments.data, name)
        scores |= score(name, cells, arguments.weights / f"{name}.safetensors")
    table = pd.DataFrame(scores).T.sort_index()
    means = table.groupby(level=0).mean() if arguments.what == "use" else table.mean().to_frame().T
    print(table.round(3).to_string(), "Means:", means.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
