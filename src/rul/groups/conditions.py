"""The conditions under which the cells were tested, as numbers."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.errors import RulError
from rul.groups.comparison import called
from rul.readers.exports.cell_attributes import TEMPERATURE
from rul.readers.metadata.lookup import metadata_column, quantity_of
from rul.wording import listed

# The conditions that are looked for without being named, and what they are called in a sentence.
_USUAL = {
    TEMPERATURE: "temperatures",
    "charge_c_rate": "charge rates",
    "charge_rate": "charge rates",
    "discharge_c_rate": "discharge rates",
    "depth_of_discharge": "depths of discharge",
    "dod": "depths of discharge",
}
# Cells closer than this share a set point: measured values scatter around it.
_SAME_TEMPERATURE_C, _SAME_SHARE = 3.0, 0.05
_RATE = re.compile(r"(?<![a-z])c?rate", re.IGNORECASE)


@dataclass(frozen=True)
class Condition:
    """`values` has one for each cell, NaN where it is not stated. `usual` is its usual name."""

    name: str
    values: np.ndarray
    usual: str | None = None

    @property
    def is_temperature(self) -> bool:
        return self.usual == TEMPERATURE

    @property
    def is_logarithmic(self) -> bool:
        """Life changes by about the same factor each time that a rate doubles."""
        return bool(_RATE.search(self.usual or self.name)) and not (self.values <= 0).any()

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(values) if self.is_logarithmic else values

    def varies(self, values: np.ndarray) -> bool:
        values = values[np.isfinite(values)]
        return len(values) > 0 and bool(self.differ(values.min(), values.max()))

    def differ(self, values: np.ndarray | float, other: float) -> np.ndarray:
        """Whether each value is another set point than `other`."""
        size = np.maximum(np.abs(values), abs(other))
        same = _SAME_TEMPERATURE_C if self.is_temperature else _SAME_SHARE * size
        return np.abs(values - other) > same


def condition_of(cells: Sequence[Cell], name: str, usual_ones: Sequence[Condition]) -> Condition:
    header, values = _numeric_column(cells, name)
    if np.isnan(values).all():
        raise RulError(f"--use {name}: that column holds no numbers. Compare its groups with --by.")
    usual = {one.name: one.usual for one in usual_ones}
    # A file's own column of temperatures is kept beside the one in °C.
    return Condition(
        name, values, TEMPERATURE if quantity_of(header) == "temperature" else usual.get(header)
    )


def usual_conditions(cells: Sequence[Cell]) -> Iterator[Condition]:
    """Each is named by its header."""
    headers = set()
    for name in _USUAL:
        with suppress(RulError):
            header, values = _numeric_column(cells, name)
            if header not in headers and np.isfinite(values).any():
                headers.add(header)
                yield Condition(header, values, name)


def mixed_conditions(cells: Sequence[Cell], members: Mapping[str, np.ndarray]) -> Iterator[str]:
    """A notice if usual conditions differ among the cells of a group."""
    groups: dict[str, None] = {}
    spans = {}
    for one in usual_conditions(cells):
        if mixed := {name: rows for name, rows in members.items() if one.varies(one.values[rows])}:
            values = one.values[np.concatenate(list(mixed.values()))]
            span = f"{np.nanmin(values):g} to {np.nanmax(values):g}{' °C' * one.is_temperature}"
            spans[one.name] = f"{_USUAL[one.usual or '']} ({span})"
            groups |= dict.fromkeys(mixed)
    if spans:
        within = f" within {listed(list(map(called, groups)))}" * (len(members) > 1)
        options = " ".join(f"--by {shlex.quote(name)}" for name in spans)
        yield (
            f"The cells{within} were tested at mixed {' and '.join(spans.values())}, so the "
            f"figures of a group are of that mixture. Add {options} to compare like with like."
        )


def _numeric_column(cells: Sequence[Cell], name: str) -> tuple[str, np.ndarray]:
    """Its header and values. A value may carry its unit, as in 0.5C or 25 °C."""
    header, labels = metadata_column(cells, name)
    texts = pd.Series(labels, dtype=object).fillna("").astype(str)
    numbers = texts.str.extract(r"^\s*([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?)\s*\D{0,5}$")[0]
    return header, np.array([float(n.replace(",", ".")) if n == n else np.nan for n in numbers])
