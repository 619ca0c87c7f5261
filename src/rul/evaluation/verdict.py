"""Sentences that say whether a model beats its baseline."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd
from scipy.special import bdtrc

from rul.evaluation import summary
from rul.wording import counted

# Errors within this share of each other are called the same.
_TIE_SHARE = 0.02
_SIGNIFICANCE = 0.1


class Verdict(NamedTuple):
    text: str
    good: bool


def verdicts(scores: Mapping[str, float], predictions: pd.DataFrame) -> list[Verdict]:
    """On the test cells or, where there are none, on the validation cells."""
    rul, soh = summary.rul_table(scores), summary.soh_table(scores)
    splits = {split for table in (rul, soh) if len(table) for split in table["split"]} - {"train"}
    found: list[Verdict] = []
    for split in sorted(splits - {"val"} or splits):
        found += _on_rul(scores, split, predictions[predictions["split"] == split])
        if len(soh):
            found += _on_soh(soh[soh["split"] == split], split)
    return found


def _on_rul(scores: Mapping[str, float], split: str, rows: pd.DataFrame) -> Iterator[Verdict]:
    ours, theirs = (scores.get(f"{split}/{who}rul_mae") for who in ("", "baseline_"))
    if ours is None or theirs is None:
        return
    errors = rows[["rul_pred", "rul_baseline"]].sub(rows["rul_true"], axis="index").abs()
    by_cell = errors.dropna().groupby(rows["cell_id"]).mean()
    wins, cells = int((by_cell["rul_pred"] < by_cell["rul_baseline"]).sum()), len(by_cell)
    text = (
        f"RUL on {split}: the model {_comparison_verb(ours, theirs)} the mean life, with an MAE of "
        f"{ours:,.1f} cycles against {theirs:,.1f}. It is closer on {wins} of "
        f"{counted(cells, 'cell')}"
    )
    # A sign test, by cell because one cell's errors are correlated.
    by_chance = _beats(ours, theirs) and wins > 0 and bdtrc(wins - 1, cells, 0.5) > _SIGNIFICANCE
    yield Verdict(text + (", which could be chance." if by_chance else "."), _beats(ours, theirs))
    if summary.coverage_falls_short(scores, split):
        yield Verdict(
            f"Intervals on {split}: they hold the true RUL in "
            f"{scores[f'{split}/interval_coverage']:.0%} of predictions, short of the "
            f"{scores[summary.PROMISED]:.0%} promised.",
            good=False,
        )


def _on_soh(table: pd.DataFrame, split: str) -> Iterator[Verdict]:
    for row in table.to_dict("records"):
        ours, theirs = row.get("RMSE"), row.get("baseline RMSE")
        if pd.notna(ours) and pd.notna(theirs):
            baseline = "the " * (row["baseline"] == "last value") + row["baseline"]
            yield Verdict(
                f"SOH ({row['output']}) on {split}: the model {_comparison_verb(ours, theirs)} "
                f"{baseline}, with an RMSE of {ours:.2f}% against {theirs:.2f}%.",
                _beats(ours, theirs),
            )


def _beats(ours: float, theirs: float) -> bool:
    return ours < (1 - _TIE_SHARE) * theirs


def _comparison_verb(ours: float, theirs: float) -> str:
    if _beats(ours, theirs):
        return "beats"
    return "is worse than" if _beats(theirs, ours) else "does not beat"
