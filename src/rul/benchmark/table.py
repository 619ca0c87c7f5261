"""The results table, from the finished runs in a benchmark's folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rul.datamodules.splits import TEST
from rul.files import write_csv, write_text
from rul.runs import folder as run_folder

_RESAMPLES = 2000
_FULL_MIT_CELLS = 123

# RMSE of the cycle life from the first 100 cycles, on all of MIT's published split.
_PUBLISHED = {
    "variance": ("Attia et al.", {"primary_test": 138, "secondary_test": 196}),
    "plsr": ("Attia et al.", {"primary_test": 100, "secondary_test": 176}),
    "early_life": ("BatLiNet", {"primary_test": 63, "secondary_test": 162}),
}


def results_table(runs: Path) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for folder in sorted(runs.glob("*/*")):
        if seeds := [seed for seed in sorted(folder.glob("seed*")) if run_folder.is_finished(seed)]:
            rows += _rows(seeds)
    return pd.DataFrame(rows)


def write_results(folder: Path, table: pd.DataFrame) -> str:
    """Write results.csv and results.md, and return the latter."""
    markdown = markdown_table(pd.DataFrame(map(_for_reading, table.to_dict("records"))))
    write_csv(folder / "results.csv", table)
    write_text(folder / "results.md", markdown)
    return markdown


def markdown_table(texts: pd.DataFrame) -> str:
    lines = [list(texts), ["---"] * texts.shape[1], *texts.to_numpy()]
    return "".join(
        f"| {' | '.join(text.replace('|', '&#124;') for text in line)} |\n" for line in lines
    )


def bootstrap_interval(errors: pd.Series, cells: pd.Series, power: int) -> tuple[float, float]:
    """95% of the MAE (`power` 1) or RMSE (2) when whole cells are drawn with replacement."""
    by_cell = (errors.abs() ** power).groupby(cells).agg(["sum", "size"]).to_numpy()
    draws = np.random.default_rng(0).integers(len(by_cell), size=(_RESAMPLES, len(by_cell)))
    sums, counts = (column[draws].sum(axis=1) for column in by_cell.T)
    low, high = np.quantile((sums / counts) ** (1 / power), [0.025, 0.975])
    return float(low), float(high)


def _rows(seeds: Sequence[Path]) -> Iterator[dict[str, Any]]:
    config = run_folder.read_config(seeds[0])
    model, data = config["model"]["name"], seeds[0].parents[1].name
    scores = pd.DataFrame(run_folder.read_json(seed / run_folder.METRICS) for seed in seeds)
    errors = pd.concat(map(_errors, seeds), ignore_index=True)
    cells = len(run_folder.read_json(seeds[0] / run_folder.PROVENANCE)["splits"])
    for split, rows in errors[errors["split"].str.contains(TEST)].groupby("split"):
        if f"{split}/rul_mae" not in scores:
            metric = "soh_estimate_rmse"
        else:
            # One prediction a cell is the published task of cycle life, which is scored by RMSE.
            metric = "rul_rmse" if rows["cycle"].nunique() == 1 else "rul_mae"
        low, high = bootstrap_interval(rows["error"], rows["cell_id"], 1 + ("rmse" in metric))
        comparable = data == "mit" and cells >= _FULL_MIT_CELLS and set(rows["cycle"]) == {100}
        source, figures = _PUBLISHED.get(model, ("", {})) if comparable else ("", {})
        means = scores.mean()
        yield {
            "data": f"{data} (simulated)" if means["run/simulated"] else data,
            "split": "each cell in turn" if config["repeat"]["leave_one_cell_out"] else split,
            "model": model,
            "cells": rows["cell_id"].nunique(),
            "first_cycle": rows["cycle"].min(),
            "last_cycle": rows["cycle"].max(),
            "metric": metric,
            "score": means[f"{split}/{metric}"],
            "seeds": len(seeds),
            "seed_sd": scores[f"{split}/{metric}"].std(),
            "bootstrap_low": low,
            "bootstrap_high": high,
            "baseline": means.get(f"{split}/baseline_{metric}"),
            "interval_coverage": means.get(f"{split}/interval_coverage"),
            "interval_promised": means.get("run/interval_promised_level"),
            "published": figures.get(split),
            "published_by": source,
            "train_s": np.mean([seconds for seed in seeds for seconds in _durations_s(seed)]),
        }


def _errors(folder: Path) -> pd.DataFrame:
    rows = run_folder.read_table(folder / "predictions.csv")
    error = rows["rul_pred"] - rows["rul_true"]
    if rows["rul_pred"].isna().all():
        rows = run_folder.read_table(folder / "soh.csv").query("scored")
        error = rows["soh_pred"] - rows["soh_true"]
    return rows[["cell_id", "split", "cycle"]].assign(error=error).dropna()


def _durations_s(folder: Path) -> list[float]:
    """Of each model trained under `folder`, its calibration folds included."""
    records = map(run_folder.read_json, folder.rglob(run_folder.PROVENANCE))
    return [record["train_s"] for record in records if "train_s" in record]


def _for_reading(row: dict[Any, Any]) -> dict[str, str]:
    def number(name: str, form: str = ".4f" if "soh" in row["metric"] else ".1f") -> str:
        return "" if pd.isna(row[name]) else format(row[name], form)

    first, last = row["first_cycle"], row["last_cycle"]
    coverage = number("interval_coverage", ".0%")
    return {
        "data": row["data"],
        "test cells": f"{row['split']} ({row['cells']})",
        "model": row["model"],
        "at cycles": str(first) if first == last else f"{first}-{last}",
        "metric": row["metric"].replace("_estimate", "").replace("_", " ").upper(),
        "score ± sd": number("score")
        + (f" ± {number('seed_sd')}" if row["seed_sd"] > 1e-9 else ""),
        "seeds": str(row["seeds"]),
        "95% over cells": f"{number('bootstrap_low')}-{number('bootstrap_high')}",
        "baseline": number("baseline"),
        "coverage (promised)": coverage and f"{coverage} ({number('interval_promised', '.0%')})",
        "published": number("published", ".0f")
        and f"{row['published']:.0f} ({row['published_by']})",
        "training (s)": number("train_s", ".1f"),
    }
