"""The life at conditions of use, from a test at other conditions."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.errors import RulError
from rul.groups.conditions import Condition, condition_of, usual_conditions
from rul.groups.life_model import LIFE_COLUMNS, LONGEST_CYCLES, Curve, LifeModel
from rul.groups.lives import LifeDistributions
from rul.wording import counted

Use = dict[str, float]

MOST_USES = 20
_COLUMNS = [*LIFE_COLUMNS[:3], "extrapolated", *LIFE_COLUMNS[3:], "cells", "ended", "group", "note"]


class LifeInUse(NamedTuple):
    """`curves` has those of each row of `table`, which is use.csv; `asked` its conditions."""

    table: pd.DataFrame
    asked: list[Use]
    curves: list[list[Curve]]


def uses(given: Iterable[str | Mapping[str, object]]) -> list[Use]:
    found = list(map(_parsed, given))
    if len(found) > MOST_USES:
        raise RulError(f"--use: at most {MOST_USES} are answered at once. Give fewer.")
    return found


def described(use: Use) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in use.items())


def life_in_use(
    cells: Sequence[Cell],
    lives: LifeDistributions,
    asked: Sequence[Use],
    members: Mapping[str, np.ndarray] | None = None,
) -> LifeInUse:
    """A row for each use, and for each of the groups in `members` that was tested at several
    conditions. If none was, they are taken as replicates of one design.

    Raises:
        RulError: if the test cannot tell the life at one of the uses.
    """
    rows, found = [], LifeInUse(pd.DataFrame(), [], [])
    usual = list(usual_conditions(cells))
    for use in asked:
        named = [condition_of(cells, name, usual) for name in use]
        if len({one.usual or one.name for one in named}) < len(named):
            raise RulError(f"--use {described(use)}: it names a condition twice. Give each once.")
        others = [c for c in usual if c.usual not in [n.usual for n in named]]
        designs: Mapping[str | None, np.ndarray] = {None: np.arange(len(cells))}
        pooled = []
        if any(c.varies(c.values[at]) for c in named for at in (members or {}).values()):
            designs = dict((members or {}).items())
        elif members:
            pooled = ["No group was tested at several of these conditions, so all count as one."]
        refusals = []
        for group, at in designs.items():
            try:
                answer, curves, notes = _answer(lives, at, use, named, others)
            except RulError as error:
                answer, curves, notes = {}, [], [f"No answer: {error}"]
                refusals.append(f"--use {described(use)}: {error}")
            if len({cells[row].metadata.get("chemistry") for row in at} - {None}) > 1:
                notes.append("The cells are of several chemistries: add --by chemistry.")
            rows.append(use | answer | {"group": group, "note": " ".join([*pooled, *notes])})
            found.asked.append(use)
            found.curves.append(curves)
        if len(refusals) == len(designs):
            raise RulError(refusals[0])
    names = dict.fromkeys(name for use in asked for name in use)
    table = pd.DataFrame(rows, columns=[*names, *_COLUMNS])
    table = table.astype({"cells": "Int64", "ended": "Int64"})
    return found._replace(table=table if members else table.drop(columns="group"))


def _answer(
    lives: LifeDistributions,
    rows: np.ndarray,
    use: Use,
    named: Sequence[Condition],
    others: Sequence[Condition],
) -> tuple[dict[str, float], list[Curve], list[str]]:
    # A condition that was not named counts too, if it was varied and most cells state it.
    others = [
        one
        for one in others
        if one.varies(one.values[rows]) and np.isfinite(one.values[rows]).mean() > 0.5
    ]
    stated = np.isfinite([one.values[rows] for one in (*named, *others)]).all(axis=0)
    lacking = counted(int((~stated).sum()), "cell lacks", "cells lack")
    notes, rows = [f"{lacking} a condition, and had no part."] * (not stated.all()), rows[stated]
    if not len(rows):
        raise RulError("no cell states all of these conditions. Add them with --cells.")
    conditions, point = [], []
    for one, value in zip(named, use.values(), strict=True):
        tested = one.values[rows]
        if one.is_logarithmic and value <= 0:
            raise RulError(f"{one.name} is a rate. Give one above 0.")
        if one.varies(tested):
            conditions.append(one)
            point.append(value)
        elif one.varies(np.append(tested, value)):
            raise RulError(
                f"{one.name} was never varied (it is {np.median(tested):g} for every cell), so the "
                "test says nothing of its effect. Leave it out, or add cells tested at another."
            )
    for one in others:
        if one.varies(tested := one.values[rows]):
            conditions.append(one)
            point.append(np.quantile(tested, 0.5, method="lower"))
            notes.append(f"{one.name} was varied too, and is taken as {point[-1]:g}.")
    model = LifeModel.fit(conditions, rows, lives.of(rows))
    if names := [one.name for one in compress(conditions, model.confounded(np.array([point]))[0])]:
        raise RulError(
            f"{' and '.join(names)} moved together in the test, so their effects cannot be told "
            "apart. Give them values that go together as tested, or add cells in which only one "
            "of them changes."
        )
    outside = [
        f"{one.name} ({one.values[rows].min():g} to {one.values[rows].max():g})"
        for one, beyond in zip(conditions, model.beyond(np.array([point]))[0], strict=True)
        if beyond > 0
    ]
    found = model.lives_at(point)
    if outside and (found["life_median"] <= 1 or found["life_high"] >= LONGEST_CYCLES):
        raise RulError(
            f"it lies too far outside the tested {' and '.join(outside)} to say anything. "
            "Check its unit, or ask nearer to the test."
        )
    if outside:
        notes.insert(0, f"It lies outside the tested {' and '.join(outside)}.")
    curves = [model.curve(place, point) for place in range(len(conditions))]
    counts = {"extrapolated": bool(outside), "cells": len(rows), "ended": lives.ended[rows].sum()}
    return found | counts, curves, notes


def _parsed(given: str | Mapping[str, object]) -> Use:
    try:
        pairs = (
            list(given.items())
            if isinstance(given, Mapping)
            else [tuple(part.split("=")) for part in given.split(",") if part.strip()]
        )
        use = {str(name).strip(): float(str(value)) for name, value in pairs}
    except (ValueError, AttributeError):
        pairs, use = [], {}
    if not use or len(use) < len(pairs) or not all(use) or not np.isfinite([*use.values()]).all():
        raise RulError(
            f"--use {given}: give each condition once, as a column's name and a number with a "
            "decimal point, as in --use temperature_c=25,charge_c_rate=0.5."
        )
    return use
