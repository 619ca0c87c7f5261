"""What one file, or one sheet, holds of one cell."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import columns
from rul.cycling.cycle_finding import find_cycles
from rul.cycling.trace import Samples, join


@dataclass(eq=False)
class Piece:
    """It has either `samples` or `cycles`.

    Attributes:
        source: the file and sheet, for messages.
        name: the cell's name; the file's or the sheet's unless `named_by_content`.
        dates_s: its first and last moment under each reading of the dates; empty without dates.
        file: the source without the sheet.
        quantity: the kind of capacity that a summary gave, such as "soh".
        facts: arguments of `Cell` that the table gives, such as its nominal capacity.
    """

    source: str
    name: str = ""
    named_by_content: bool = False
    samples: Samples | None = None
    cycles: pd.DataFrame | None = None
    dates_s: dict[str, tuple[float, float]] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    file: str = ""
    quantity: str = "capacity"
    notes: list[str] = field(default_factory=list)

    @cached_property
    def time_range_s(self) -> tuple[float, float] | None:
        return None if self.samples is None else _range(self.samples.time_s)

    @cached_property
    def cycle_range(self) -> tuple[float, float] | None:
        if self.cycles is not None:
            return _range(self.cycles[columns.CYCLE].to_numpy())
        return None if self.samples is None else _range(self.samples.cycle_index)

    @cached_property
    def capacities_ah(self) -> np.ndarray:
        """Each discharge's capacity, roughly: enough to see whether two pieces fit together."""
        capacity_ah = np.empty(0)
        if self.cycles is not None:
            capacity_ah = self.cycles[columns.CAPACITY].to_numpy()
        elif self.samples is not None:
            trace = join([self.samples])
            spans, moved_ah = find_cycles(trace), np.append(0, np.cumsum(trace.moved_ah))
            capacity_ah = moved_ah[spans.discharge_stop] - moved_ah[spans.discharge_start]
        return capacity_ah[capacity_ah > 0]


def _range(values: np.ndarray | None) -> tuple[float, float] | None:
    if values is None or np.isnan(values).all():
        return None
    return float(np.nanmin(values)), float(np.nanmax(values))
