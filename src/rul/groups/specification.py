"""Whether cells and groups meet a specification, such as 90% SOH at cycle 500."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from rul.errors import RulError
from rul.forecasting.forecaster import LEVELS, Forecast
from rul.groups.estimates import (
    CELLS_FOR_RANKS,
    DRAWS,
    INTERVAL,
    SHARED_BY_TEST,
    GroupLife,
    group_lives,
)
from rul.groups.lives import Z90, LifeDistributions

PASSED, FAILED, OPEN = "passed", "failed", "open"
LIKELY_TO_PASS, LIKELY_TO_FAIL = "likely to pass", "likely to fail"
VERDICTS = (PASSED, LIKELY_TO_PASS, OPEN, LIKELY_TO_FAIL, FAILED)
MOST_SPECIFICATIONS = 20

_LIKELY = 0.9
# The tails of a forecast were never measured more finely than this.
_LEAST_PROBABILITY = 0.01
_SHARED_LEVELS = 200
_FORM = re.compile(r"(?:(?P<soh>\d*[.,]?\d+)(?P<percent>%?)@)?(?P<cycles>[1-9]\d{0,8})")


class Specification(NamedTuple):
    """A cell passes if it still has `soh` at `cycles`. None is its own end-of-life threshold."""

    cycles: int
    soh: float | None = None

    @classmethod
    def parse(cls, given: object) -> "Specification":
        text = "".join(str(given).split()).removesuffix(".0")
        if found := _FORM.fullmatch(re.sub(r"(?<=\d)[,_](?=\d{3}$)", "", text)):
            if found["soh"] is None:
                return cls(int(found["cycles"]))
            soh = float(found["soh"].replace(",", "."))
            soh = round(soh / 100, 9) if found["percent"] or soh > 1 else soh
            if 0.1 <= soh < 1:
                return cls(int(found["cycles"]), soh)
        raise RulError(
            f"--spec {given}: give a cycle number, as in --spec 1000, or an SOH from 10% to under "
            "100% and a cycle number, as in --spec 90%@500."
        )


class Verdicts(NamedTuple):
    """spec.csv and spec_groups.csv."""

    cells: pd.DataFrame
    groups: pd.DataFrame


def specifications(given: Iterable[object]) -> list[Specification]:
    found = list(dict.fromkeys(map(Specification.parse, given)))
    if len(found) > MOST_SPECIFICATIONS:
        raise RulError(f"--spec: at most {MOST_SPECIFICATIONS} are judged at once. Give fewer.")
    return found


def judge(
    forecast: Forecast, specs: Sequence[Specification], members: dict[str, np.ndarray]
) -> Verdicts:
    """`members` has the rows of the forecast that make up each group."""
    own = np.array([cell.end_of_life_fraction for cell in forecast.cells])
    measured_until = np.array([one.record.cycles[-1] for one in forecast.observed])
    cells, groups = [], []
    for soh in dict.fromkeys(spec.soh for spec in specs):
        quantiles, ended = forecast.quantiles_at(soh)
        lives = LifeDistributions.from_quantiles(quantiles, LEVELS, ended, measured_until)
        small = {name: lives.of(at) for name, at in members.items() if len(at) < CELLS_FOR_RANKS}
        fitted = {group.name: group for group in group_lives(list(small), list(small.values()))}
        for cycles in (spec.cycles for spec in specs if spec.soh == soh):
            table = _cell_verdicts(lives, cycles)
            table.insert(0, "soh", own if soh is None else soh)
            table.insert(0, "cycles", cycles)
            table.insert(0, "cell_id", [cell.cell_id for cell in forecast.cells])
            cells.append(table)
            groups += [
                (name, *_group_verdict(table.iloc[rows], lives.of(rows), fitted.get(name)))
                for name, rows in members.items()
            ]
    table = pd.concat(cells, ignore_index=True).drop_duplicates(["cell_id", "cycles", "soh"])
    names = "group cycles soh pass_probability verdict share_passing share_low share_high cells"
    by_group = pd.DataFrame(groups, columns=[*names.split(), "passed", "failed"])
    return Verdicts(table, by_group.drop_duplicates(["group", "cycles", "soh"]).round(4))


def _cell_verdicts(lives: LifeDistributions, cycles: int) -> pd.DataFrame:
    failed = lives.ended & (lives.seen_cycles <= cycles)
    passed = ~failed & (lives.seen_cycles >= cycles)
    forecast = np.clip(lives.survival(cycles), _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    probability = np.select([passed, failed], [1, 0], forecast.round(4))
    low, median, high = np.exp(lives.log_at(np.array([[-Z90], [0], [Z90]]))).round(1)
    return pd.DataFrame(
        {
            "pass_probability": probability,
            "verdict": np.select([passed, failed], [PASSED, FAILED], _likely(probability)),
            **{"life_pred": median, "life_low": low, "life_high": high},
        }
    )


def _group_verdict(
    rows: pd.DataFrame, lives: LifeDistributions, fitted: GroupLife | None
) -> tuple[object, ...]:
    """A group passes if all its cells do. The share is that of further cells of its kind.

    A small group's lives are `fitted` as lognormal; a large group's cells can simply be counted.
    """
    cycles, counts = rows["cycles"].iat[0], rows["verdict"].value_counts()
    # Each cell's chance at equally likely sizes of the error that the forecasts share.
    shared = scipy.special.ndtri((np.arange(_SHARED_LEVELS) + 0.5) / _SHARED_LEVELS)
    margins = SHARED_BY_TEST**0.5 * shared[:, None] - lives.scores_at(cycles)
    chances = scipy.special.ndtr(margins / (1 - SHARED_BY_TEST) ** 0.5)
    if fitted:
        shares = scipy.special.ndtr((fitted.median.log_draws - np.log(cycles)) / fitted.scatter)
    else:
        passing = np.resize(chances.sum(axis=1), DRAWS)
        shares = np.random.default_rng(0).beta(passing + 0.5, len(lives) - passing + 0.5)
    least = rows["pass_probability"].min()
    probability = min(max(chances.prod(axis=1).mean(), _LEAST_PROBABILITY), least)
    verdict = {0: FAILED, 1: PASSED}.get(least) or str(_likely(probability))
    return (
        *(cycles, rows["soh"].max(), least if least == 1 else probability, verdict),
        *np.quantile(shares, [0.5, *INTERVAL]).clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY),
        *(len(rows), counts.get(PASSED, 0), counts.get(FAILED, 0)),
    )


def _likely(probability: np.ndarray | float) -> np.ndarray:
    cases = [probability >= _LIKELY, probability <= round(1 - _LIKELY, 9)]
    return np.select(cases, [LIKELY_TO_PASS, LIKELY_TO_FAIL], OPEN)
