"""Groups side by side: groups.csv, differences.csv and the verdict on each pair."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rul.errors import RulError
from rul.groups.estimates import INTERVAL, GroupLife, group_lives
from rul.groups.lives import LifeDistributions

MOST_GROUPS = 200
TOO_EARLY = "too early to tell"

_FALSE_VERDICTS = 0.1
# As a share of the two groups' forecast errors; chosen so that the ratio's interval covers 90%.
_ERROR_OF_GAP = 0.65
# Two designs within this factor of each other last equally long for most purposes.
_ALIKE = 1.1
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@dataclass(frozen=True)
class Comparison:
    """`table` is groups.csv, in the order of `groups`; `differences` is differences.csv."""

    groups: Sequence[GroupLife]
    table: pd.DataFrame
    differences: pd.DataFrame


def rows_by_group(labels: Sequence[str | None]) -> dict[str, np.ndarray]:
    """By name, with numbers in their order. A cell without a label is in no group."""
    rows = defaultdict(list)
    for row, label in enumerate(labels):
        if label is not None:
            rows[label].append(row)
    return {name: np.array(rows[name]) for name in sorted(rows, key=_name_order)}


def called(name: str, kind: str = "group") -> str:
    """In a sentence, where a bare number would not read as a name."""
    return f"{kind} {name}" if _NUMBER.fullmatch(name) else name


def check_group_count(column: str, labels: Sequence[str | None]) -> None:
    if (count := len(set(labels) - {None})) > MOST_GROUPS:
        raise RulError(
            f"--by {column}: it has {count:,} different values, and at most {MOST_GROUPS} groups "
            "are compared. Choose a column that replicate cells share."
        )


def compare_groups(lives: LifeDistributions, labels: Sequence[str | None]) -> Comparison:
    members = rows_by_group(labels)
    # The draws are seeded, so the order of the files must not decide which cell gets which.
    ordered = [rows[np.lexsort(lives.log_cycles[rows].T)] for rows in members.values()]
    groups = group_lives(list(members), [lives.of(rows) for rows in ordered])
    rows = [
        (
            *(group.name, len(group.lives), int(group.lives.ended.sum())),
            *(group.median.cycles, *group.median.interval()),
            *(group.b10.cycles, *group.b10.interval()),
            "one cell, so the scatter between cells is assumed" * (len(group.lives) == 1),
        )
        for group in groups
    ]
    names = "group cells ended life_median life_low life_high life_b10 b10_low b10_high note"
    return Comparison(groups, pd.DataFrame(rows, columns=names.split()).round(1), _pairs(groups))


def _pairs(groups: Sequence[GroupLife]) -> pd.DataFrame:
    """The ratio is group_b's median life over group_a's."""
    low, high = _ratio_bounds(groups)
    a, b = np.triu_indices(len(groups), 1)
    medians = np.array([group.median.cycles for group in groups])
    ratio = medians[b] / medians[a]
    firm = ((low > 1) | (high < 1)) & _beyond_chance(groups, a, b, ratio)
    rows = [
        (groups[i].name, groups[j].name, *values, *_verdict(groups[i], groups[j], is_firm, *values))
        for i, j, is_firm, *values in zip(
            a, b, firm, ratio, np.minimum(low, ratio), np.maximum(high, ratio), strict=True
        )
    ]
    names = "group_a group_b life_ratio ratio_low ratio_high longer verdict"
    return pd.DataFrame(rows, columns=names.split()).round(4)


def _ratio_bounds(groups: Sequence[GroupLife]) -> np.ndarray:
    """Forecasts get the order of two groups right far more often than the size of their gap.

    So the size gets a further error, which never turns the order round.
    """
    draws = np.array([group.median.log_draws for group in groups])
    errors = np.array([group.forecast_error for group in groups])
    scores, bounds = np.random.default_rng(1).standard_normal(draws.shape[-1]), [np.empty((2, 0))]
    for at in range(len(groups) - 1):
        gaps = draws[at + 1 :] - draws[at]
        further = np.outer(np.hypot(errors[at + 1 :], errors[at]), _ERROR_OF_GAP * scores)
        bounds.append(np.quantile(np.copysign(gaps + further, gaps), INTERVAL, axis=1))
    return np.exp(np.hstack(bounds))


def _beyond_chance(
    groups: Sequence[GroupLife], a: np.ndarray, b: np.ndarray, ratio: np.ndarray
) -> np.ndarray:
    """Of many pairs, those whose gap is more than the luck of which cells were tested.

    This is Welch's test of each pair, under Benjamini and Hochberg's rule. A forecast does not know
    a cell's group, so the test holds for equal designs however the forecasts err.
    """
    replicated = np.array([len(group.lives) > 1 for group in groups], dtype=bool)
    beyond = replicated[a] & replicated[b]
    if beyond.sum() > 1:
        from scipy import stats

        variance = np.array([group.chance_variance for group in groups])
        wobble = variance**2 / [group.degrees_of_freedom for group in groups]
        both = variance[a] + variance[b]
        freedom = both**2 / (wobble[a] + wobble[b])
        chance = 2 * stats.t.sf(np.abs(np.log(ratio)) / both**0.5, freedom)
        beyond[beyond.copy()] = stats.false_discovery_control(chance[beyond]) <= _FALSE_VERDICTS
    return beyond


def _verdict(
    a: GroupLife, b: GroupLife, firm: bool, ratio: float, low: float, high: float
) -> tuple[str | None, str]:
    """The name of the group that lasts longer, if that is known, and the sentence."""
    if firm:
        if ratio < 1:
            a, b, ratio, low, high = b, a, 1 / ratio, 1 / high, 1 / low
        digits = next((n for n in (1, 2) if round(low, n) > 1 and high - low > 2 * 0.1**n), 3)
        times, least, most = (f"{value:.{digits}f}" for value in (ratio, low, high))
        longer, shorter = called(b.name), called(a.name)
        return b.name, f"{longer} lasts {times} times as long as {shorter} ({least} to {most})"
    if single := [called(group.name) for group in (a, b) if len(group.lives) == 1]:
        have = "has one cell" if len(single) == 1 else "have one cell each"
        return None, f"too few cells to tell: {' and '.join(single)} {have}"
    finished = a.lives.ended.all() and b.lives.ended.all()
    undecided = "too few cells to tell" if finished else TOO_EARLY
    if low > 1 or high < 1:
        return None, f"{undecided}: among this many pairs, such a gap can be chance"
    if low >= 1 / _ALIKE and high <= _ALIKE:
        return None, f"{undecided} which lasts longer, but they are within {_ALIKE - 1:.0%}"
    return None, undecided


def _name_order(name: str) -> tuple[float, list[str | int], str]:
    parts = re.split(r"(\d{1,18})", name.casefold())
    natural = [int(part) if at % 2 else part for at, part in enumerate(parts)]
    return float(name) if _NUMBER.fullmatch(name) else np.inf, natural, name
