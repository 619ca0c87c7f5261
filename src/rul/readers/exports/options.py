"""The user's options for what the files do not state themselves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

from rul.errors import RulError
from rul.readers.exports.headers.aliases import QUANTITIES, find_unit


@dataclass(frozen=True)
class ReadOptions:
    """See `rul.read_cells`."""

    nominal_capacity_ah: float | None = None
    end_of_life_fraction: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    cell_per: str | None = None

    def __post_init__(self) -> None:
        if not _within(self.nominal_capacity_ah, math.inf):
            raise RulError(
                f"the nominal capacity is {self.nominal_capacity_ah!r}. "
                "Give a positive number of Ah."
            )
        if not _within(self.end_of_life_fraction, 1):
            raise RulError(
                f"the end-of-life fraction is {self.end_of_life_fraction!r}. "
                "Give a share of the nominal capacity, such as 0.8."
            )
        if self.cell_per not in (None, "sheet", "file", "folder"):
            raise RulError(f"cell_per is {self.cell_per!r}. Give 'sheet', 'file' or 'folder'.")
        if find_unit("specific_capacity", self.units.get("capacity", "")):
            units = dict(self.units)
            units["specific_capacity"] = units.pop("capacity")
            object.__setattr__(self, "units", units)
        for quantity in (*self.columns, *self.units):
            if quantity not in QUANTITIES:
                raise RulError(
                    f"{quantity!r} is no quantity that a column can hold. "
                    f"Choose from {', '.join(QUANTITIES)}."
                )
        for quantity, unit in self.units.items():
            if find_unit(quantity, unit) is None:
                symbols = [known.symbol for known in QUANTITIES[quantity].units if known.symbol]
                remedy = f"Choose from {', '.join(symbols)}." if symbols else "It has none."
                raise RulError(f"{unit!r} is no unit of {quantity}. {remedy}")


def _within(value: object, limit: float) -> bool:
    return value is None or (isinstance(value, Real) and 0 < float(value) < limit)
