"""From the answers in held-out laboratories to calibrated intervals, and to their scores."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from rul.models.general.calibration import HIGH, LEVEL, LOW, Widening, widened, widening_terms
from rul.models.general.network import MEDIAN

GENERAL = "general"
_INTERVAL_SCORES = ["coverage", "outlived", "died_early", "width", "interval_score"]
_CELL = ["situation", "model", "laboratory", "cell_id"]


def widenings_of(answers: pd.DataFrame) -> tuple[Widening, Widening]:
    """Of the lower and the upper tail. Each laboratory has the same weight in each situation."""
    rows = answers[answers["age"].notna()]
    ratios, terms = _log_ratios(rows), _terms(rows)
    true = np.log(np.maximum(rows["life_cycles"] / rows["age"] - 1, 1e-6)).to_numpy()
    cells = rows.groupby(_CELL[:-1])["cell_id"].transform("nunique")
    weights = (1 / cells / rows.groupby(_CELL)["age"].transform("size")).to_numpy()
    needed = (true - ratios[:, MEDIAN]) / (ratios[:, [LOW, HIGH]].T - ratios[:, MEDIAN])
    # A censored cell did not die early, however short its record.
    early = np.where(rows["ended"], needed[0], 0)
    # Nor can it vouch for an upper end that its record does not reach.
    telling = rows["ended"].to_numpy(dtype=bool) | (needed[1] > 1)
    return Widening.fit(early, terms, weights), Widening.fit(needed[1], terms, weights * telling)


def with_intervals(answers: pd.DataFrame, set_aside: Collection[str]) -> pd.DataFrame:
    """Each laboratory's intervals are calibrated on the others, but for those set aside."""
    rows = answers.assign(life_low=np.nan, life_high=np.nan)
    if "age" in rows:
        for name, own in rows[rows["age"].notna()].groupby("laboratory"):
            others = rows[rows["age"].notna() & ~rows["laboratory"].isin([name, *set_aside])]
            tails = widenings_of(others) if len(others) else (Widening(), Widening())
            ends = widened(_log_ratios(own), _terms(own), *tails)[:, [LOW, HIGH]]
            rows.loc[own.index, ["life_low", "life_high"]] = own[["age"]].to_numpy() * (
                1 + np.exp(ends)
            )
    general = rows["model"] == GENERAL
    return rows.fillna(dict.fromkeys(["life_low", "life_high"], rows["life_pred"].where(general)))


def scored(rows: pd.DataFrame) -> pd.DataFrame:
    """A censored cell counts only against a forecast that it outlived."""
    true, ended = rows["life_cycles"].map(np.log), rows["ended"].astype(bool)
    pred, low, high = (rows[f"life_{end}"].clip(1).map(np.log) for end in ("pred", "low", "high"))
    over, under = (true - high).clip(lower=0), (low - true).clip(lower=0) * ended
    return rows.assign(
        error=(true - pred).where(ended, (true - pred).clip(lower=0)).abs(),
        coverage=1 - np.sign(over + under),
        outlived=np.sign(over),
        died_early=np.sign(under),
        width=high - low,
        interval_score=high - low + 2 / (1 - LEVEL) * (over + under),
    )


def by_laboratory(rows: pd.DataFrame, more: Sequence[str] = ()) -> pd.DataFrame:
    """Means over a cell, then over a laboratory's cells."""
    keys = [*more, *_CELL]
    cells = rows.groupby(keys, sort=False)[["error", *_INTERVAL_SCORES]].mean()
    return cells.groupby(keys[:-1], sort=False).mean().reset_index()


def summary(laboratories: pd.DataFrame, keys: Sequence[str] = ("situation",)) -> pd.DataFrame:
    """Means over laboratories: each model's error, and the intervals of `general`."""
    table = laboratories.pivot_table("error", list(keys), "model", sort=False)
    table = table.rename_axis(columns=None).add_suffix(" error")
    general = laboratories[laboratories["model"] == GENERAL].groupby(list(keys), sort=False)
    intervals = general[_INTERVAL_SCORES].mean().assign(least_coverage=general["coverage"].min())
    return (table.join(intervals) if len(intervals) else table).reset_index()


def _log_ratios(rows: pd.DataFrame) -> np.ndarray:
    return rows.filter(like="log_ratio_").to_numpy()


def _terms(rows: pd.DataFrame) -> np.ndarray:
    return widening_terms(_log_ratios(rows), rows["age"].to_numpy(), rows["evidence"].to_numpy(int))
