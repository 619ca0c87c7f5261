"""From the answers in held-out laboratories to calibrated intervals, and to the tables."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from rul.models.general.calibration import HIGH, LOW, Widening, needed_factor

GENERAL = "general"
_SCORES = ["life_error", "coverage", "width_lives"]
_STAGES = {"first third": 0.35, "second third": 0.65, "last third": np.inf}


def widening_of(answers: pd.DataFrame) -> Widening:
    rows = answers[(answers["model"] == GENERAL) & answers["age"].notna()]
    true = np.log(np.maximum(rows["life_true"] / rows["age"] - 1, 1e-6)).to_numpy()
    votes = rows["vote"] / rows.groupby(["laboratory", "situation"])["vote"].transform("sum")
    needed = needed_factor(_log_ratios(rows), true)
    return Widening.fit(needed, rows["evidence"].to_numpy(), votes.to_numpy())


def scored(answers: pd.DataFrame, set_aside: Collection[str]) -> pd.DataFrame:
    """Each laboratory's intervals are calibrated on the others, but for those set aside."""
    rows = answers.assign(life_low=np.nan, life_high=np.nan)
    if "age" in rows:
        for name, own in rows[rows["age"].notna()].groupby("laboratory"):
            widening = widening_of(rows[~rows["laboratory"].isin([name, *set_aside])])
            widened = widening.apply(_log_ratios(own), own["evidence"].to_numpy(dtype=int))
            ends = own[["age"]].to_numpy() * (1 + np.exp(widened[:, [LOW, HIGH]]))
            rows.loc[own.index, ["life_low", "life_high"]] = ends
    true = rows["life_true"]
    inside = true.between(rows["life_low"], rows["life_high"])
    stages = pd.cut(rows["cycle"] / true, [-1, *_STAGES.values()], labels=list(_STAGES))
    return rows.assign(
        life_error=(rows["life_pred"] / true - 1).abs(),
        coverage=inside.astype(float).where(rows["model"] == GENERAL),
        width_lives=(rows["life_high"] - rows["life_low"]) / true,
        stage=stages.astype(str),
    )


def by_laboratory(rows: pd.DataFrame, more: Sequence[str] = ()) -> pd.DataFrame:
    """Means over a cell, then over a laboratory's cells."""
    keys, values = ["situation", *more, "model", "laboratory"], rows[_SCORES]
    sums, votes = (
        part.mul(rows["vote"], axis=0).groupby([rows[key] for key in keys], sort=False).sum()
        for part in (values, values.notna())
    )
    return (sums / votes.where(votes > 0)).reset_index()


def summary(laboratories: pd.DataFrame, keys: Sequence[str] = ("situation",)) -> pd.DataFrame:
    """Means over laboratories: each model's life error, and the intervals of `general`."""
    table = laboratories.pivot_table("life_error", list(keys), "model", sort=False)
    table = table.rename_axis(columns=None).add_suffix(" error")
    general = laboratories[laboratories["model"] == GENERAL].groupby(list(keys), sort=False)
    intervals = general.agg(
        **{
            "coverage": ("coverage", "mean"),
            "least coverage": ("coverage", "min"),
            "width in lives": ("width_lives", "mean"),
        }
    )
    return (table.join(intervals) if len(intervals) else table).reset_index()


def _log_ratios(rows: pd.DataFrame) -> np.ndarray:
    return rows.filter(like="log_ratio_").to_numpy()
