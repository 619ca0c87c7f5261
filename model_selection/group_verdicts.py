"""How often the verdicts of `rul forecast --by` are right, beside a log-rank test.

    python -m model_selection.group_verdicts DATA WEIGHTS [LABORATORY ...]

DATA has labs/ and mit_124/. WEIGHTS has a LABORATORY.safetensors that never saw that laboratory.
Each test is cut at a third and at half of its own median life. A group's true life is the
Kaplan-Meier median of its whole records. There are three kinds of test:

- halves: one group of four or more cells (without any, the laboratory), dealt at random into two.
  Any verdict is false.
- pair: two groups, with no other cell beside them.
- all: the whole laboratory, with all its pairs at once.

Right and wrong verdicts are counted where the true lives differ by 30% or more. "Verdicts
backwards" is the share of all verdicts given that have the order wrong, however small the gap.
The log-rank test gives a verdict at p < 0.1, a pair at a time. Laboratories weigh the same.
"""

import argparse
import warnings
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import rul
from rul.forecasting.forecaster import forecast_cells
from rul.groups.comparison import compare_groups, rows_by_group
from rul.groups.lives import LifeDistributions
from rul.groups.outlook import lives_of

# The method's constants were chosen on the other laboratories.
SET_APART = ("calb", "hust", "stanford_dynamic", "uestc", "xjtu")
CUTS = {"a third": 1 / 3, "half": 1 / 2}
DIFFERENT = 1.3
MOST_PAIRS, MOST_GROUPS_HALVED, HALVINGS = 150, 20, 100


@dataclass(frozen=True)
class Test:
    """The cells that had a forecast at the cut."""

    kind: str
    cut: str
    lives: LifeDistributions
    labels: np.ndarray
    true_medians: dict[str, float]


def median_life(cells):
    """NaN if half of the cells were never seen to end."""
    seen = [cell.end_of_life or cell.cycle_numbers[-1] for cell in cells]
    running = [cell.end_of_life is None for cell in cells]
    curve = stats.ecdf(stats.CensoredData.right_censored(seen, running)).sf
    ends = [curve.quantiles[curve.probabilities < 0.5 + slack][:1] for slack in (1e-9, -1e-9)]
    return np.concatenate(ends).mean() if len(ends[0]) else np.nan


def label_of(cell):
    return str(cell.metadata.get("group") or cell.metadata["charge_policy"])


def cut_at(cell, cycle):
    ended = cell.end_of_life is not None and cell.end_of_life <= cycle
    return replace(cell.until(cycle), cycle_life=cell.end_of_life if ended else None)


def forecast_tests(kind, cells, medians, weights):
    life = median_life(cells)
    if np.isnan(life):
        life = np.median([cell.cycle_numbers[-1] for cell in cells])
    for cut, share in CUTS.items():
        cycle = round(share * life)
        known = [cut_at(cell, cycle) for cell in cells if cell.cycle_numbers[0] <= cycle]
        try:
            forecast = forecast_cells(known, weights=weights)
        except rul.RulError:
            yield Test(kind, cut, None, np.empty(0), medians)
            continue
        labels = np.array([label_of(cell) for cell in forecast.cells])
        yield Test(kind, cut, lives_of(forecast), labels, medians)


def tests_of(cells, weights):
    rng = np.random.default_rng(0)
    members = rows_by_group([label_of(cell) for cell in cells])
    groups = {name: [cells[row] for row in rows] for name, rows in members.items() if len(rows) > 1}
    medians = {name: median_life(group) for name, group in groups.items()}
    large = [group for group in groups.values() if len(group) >= 4] or [cells]
    for at in rng.permutation(len(large))[:MOST_GROUPS_HALVED]:
        yield from forecast_tests("halves", large[at], {}, weights)
    known = [name for name, life in medians.items() if np.isfinite(life)]
    for a, b in rng.permutation(list(combinations(known, 2)))[:MOST_PAIRS]:
        two = {a: medians[a], b: medians[b]}
        yield from forecast_tests("pair", groups[a] + groups[b], two, weights)
    yield from forecast_tests("all", cells, medians, weights)


def different_pairs(medians):
    pairs = combinations(medians, 2)
    return [(a, b) for a, b in pairs if abs(np.log(medians[a] / medians[b])) >= np.log(DIFFERENT)]


def log_rank(lives, labels, a, b):
    """The group that the test says lasts longer, or None."""
    samples = [lives.of(np.flatnonzero(labels == name)) for name in (a, b)]
    if not all(map(len, samples)) or not any(sample.ended.any() for sample in samples):
        return None
    censored = [stats.CensoredData.right_censored(one.seen_cycles, ~one.ended) for one in samples]
    with warnings.catch_warnings(action="ignore"):
        result = stats.logrank(*censored)
    return (b if result.statistic > 0 else a) if result.pvalue < 0.1 else None


def score_halves(test, draws):
    rng = np.random.default_rng(0)
    for _ in range(draws if len(test.labels) >= 4 else 0):
        labels = rng.permutation(np.resize(["a", "b"], len(test.labels)))
        longer = compare_groups(test.lives, list(labels)).differences["longer"].iat[0]
        yield "different", pd.notna(longer)
        yield "log-rank different", log_rank(test.lives, labels, "a", "b") is not None


def score_groups(test, with_log_rank=True):
    """A pair that has no forecast counts as one without a verdict."""
    medians, found = test.true_medians, {}
    if test.lives is not None:
        comparison = compare_groups(test.lives, list(test.labels))
        found = {(row.group_a, row.group_b): row for row in comparison.differences.itertuples()}
        for row in comparison.table.itertuples():
            if np.isfinite(medians.get(row.group, np.nan)):
                yield "median covered", row.life_low <= medians[row.group] <= row.life_high
    for (a, b), row in found.items():
        if np.isfinite(ratio := medians.get(b, np.nan) / medians.get(a, np.nan)):
            yield "ratio covered", row.ratio_low <= ratio <= row.ratio_high
            if pd.notna(row.longer):
                yield "verdicts backwards", (row.longer == b) != (ratio > 1)
    for a, b in different_pairs(medians):
        longer, shorter = sorted((a, b), key=medians.get, reverse=True)
        verdicts = {"": found[a, b].longer if (a, b) in found else None}
        if with_log_rank:
            verdicts["log-rank "] = test.lives and log_rank(test.lives, test.labels, a, b)
        for who, verdict in verdicts.items():
            yield f"{who}right", verdict == longer
            yield f"{who}wrong", verdict == shorter


def scores_of(laboratory, tests):
    halved = sum(test.kind == "halves" for test in tests) // len(CUTS)
    for test in tests:
        halves = test.kind == "halves"
        scores = score_halves(test, HALVINGS // halved) if halves else score_groups(test)
        yield from ((laboratory, test.kind, test.cut, *score) for score in scores)


def show(scores):
    table = pd.DataFrame(scores, columns=["laboratory", "kind", "cut", "what", "value"])
    for kind, rows in table.astype({"value": float}).groupby("kind", sort=False):
        rates = rows.pivot_table("value", ["cut", "laboratory"], "what", sort=False)
        apart = rates.index.get_level_values("laboratory").isin(SET_APART)
        for name, part in (("MEAN, chosen on", rates[~apart]), ("MEAN, set apart", rates[apart])):
            for cut, means in part.groupby("cut").mean().iterrows():
                rates.loc[(cut, name), :] = means
        counted = rows[rows["what"].isin(["different", "right"])]
        rates = (100 * rates).assign(n=counted.groupby(["cut", "laboratory"]).size())
        print(f"\n{kind}, in percent\n{rates.sort_index().round(1).to_string(na_rep='')}")


def read_laboratory(data, name):
    return rul.read_cells(data / name if name == "mit_124" else data / "labs" / name)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("weights", type=Path)
    parser.add_argument("laboratories", nargs="*")
    arguments, scores = parser.parse_args(), []
    stored = sorted(path.stem for path in arguments.weights.glob("*.safetensors"))
    for name in arguments.laboratories or stored:
        cells = read_laboratory(arguments.data, name)
        scores += scores_of(name, list(tests_of(cells, arguments.weights / f"{name}.safetensors")))
    show(scores)


if __name__ == "__main__":
    main()
