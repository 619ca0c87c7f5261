"""From a cell's samples to its cycle table. docs/cycles.md gives the rules."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.cells.judging.end_of_life import DEFAULT_END_OF_LIFE_FRACTION
from rul.cycling.cycle_finding import CycleSpans, find_cycles
from rul.cycling.flags import flag_cycles
from rul.cycling.measuring import Measurements
from rul.cycling.plausibility import implausible_values
from rul.cycling.trace import Samples, Trace, join
from rul.errors import RulError
from rul.wording import counted

__all__ = ["Samples", "cell_from_samples"]

GRID_STEP_V = 0.05


def cell_from_samples(
    cell_id: str,
    parts: Sequence[Samples],
    *,
    source: str,
    nominal_capacity_ah: float | None = None,
    end_of_life_fraction: float = DEFAULT_END_OF_LIFE_FRACTION,
) -> Cell:
    """Tabulate the consecutive files of one cell. `source` names them in messages.

    A row depends only on the samples up to the end of its own cycle, unless no discharge lowers
    the voltage by 0.3 V: the size of a real current is then judged on the whole record.
    """
    trace = join(parts)
    spans = find_cycles(trace)
    require_full_cycle(trace, spans, source)
    return cell_from_spans(
        cell_id,
        trace,
        spans,
        nominal_capacity_ah=nominal_capacity_ah,
        end_of_life_fraction=end_of_life_fraction,
    )


def cell_from_spans(
    cell_id: str,
    trace: Trace,
    spans: CycleSpans,
    *,
    nominal_capacity_ah: float | None,
    end_of_life_fraction: float = DEFAULT_END_OF_LIFE_FRACTION,
    grid_v: tuple[float, float] | None = None,
    capacity_ah: np.ndarray | None = None,
) -> Cell:
    """Tabulate cycles whose places are known, with a dataset's own grid and capacities if any."""
    measured = Measurements(trace, spans)
    evidence, scalars = measured.evidence(), measured.scalars()
    if capacity_ah is not None:
        evidence = replace(evidence, capacity_ah=capacity_ah)
        scalars[columns.CAPACITY] = capacity_ah
    flags = flag_cycles(evidence)
    notes = [*spans.notes, *measured.notes()]
    if trace.incomplete_rows:
        notes.append(
            f"{counted(trace.incomplete_rows, 'row')} without time, voltage or current "
            f"{'was' if trace.incomplete_rows == 1 else 'were'} left out."
        )

    highest_v = np.fmax(evidence.charge_highest_v, evidence.discharge_first_v)
    reference = flags.index("") if "" in flags else None
    curves = measured.time_curves() | measured.charge_profiles()
    if grid_v is not None:
        curves |= measured.voltage_curves(*grid_v)
    elif reference is not None:
        grid_v = _grid(highest_v[reference], evidence.discharge_lowest_v[reference])
        for name, values in measured.voltage_curves(*grid_v).items():
            values[:reference] = np.nan  # the grid was not known yet
            curves[name] = values

    table = pd.DataFrame(
        {
            columns.CYCLE: spans.number,
            **scalars,
            columns.MIN_VOLTAGE: evidence.discharge_lowest_v,
            **measured.ends(),
            columns.FLAG: flags,
            **{name: curve_column(values) for name, values in curves.items()},
        }
    )
    cell = Cell(
        cell_id=cell_id,
        nominal_capacity_ah=1.0 if nominal_capacity_ah is None else nominal_capacity_ah,
        cycles=table,
        end_of_life_fraction=end_of_life_fraction,
        grid_start_v=None if grid_v is None else grid_v[0],
        grid_end_v=None if grid_v is None else grid_v[1],
    )
    cell = cell.with_notes(*notes, *implausible_values(cell, float(pd.Series(highest_v).median())))
    return cell.with_first_capacity() if nominal_capacity_ah is None else cell


def curve_column(curves: np.ndarray) -> np.ndarray:
    """A (cycles, points) array as a table's column: a view a row, None where it is incomplete."""
    column = np.full(len(curves), None, dtype=object)
    for row in np.flatnonzero(np.isfinite(curves).all(axis=1)):
        column[row] = curves[row]
    return column


def _grid(highest_v: float, lowest_v: float) -> tuple[float, float]:
    """Round voltages, so that cells of one protocol get one grid."""
    start, end = round(highest_v / GRID_STEP_V), round(lowest_v / GRID_STEP_V)
    return round(max(start, end + 1) * GRID_STEP_V, 2), round(end * GRID_STEP_V, 2)


def require_full_cycle(trace: Trace, spans: CycleSpans, source: str) -> None:
    charged_ah = trace.moved_ah[trace.direction > 0].sum()
    drained_ah = trace.moved_ah[trace.direction < 0].sum()
    if len(spans.number) > 1 or (len(spans.number) and charged_ah > 0.05 * drained_ah):
        return
    if not len(trace):
        found = "no row with time, voltage and current"
    elif len(spans.number):
        found = "a discharge but no charge"
    elif charged_ah > 0:
        found = "a charge but no discharge"
    else:
        found = "no charge and no discharge"
    raise RulError(
        f"{source} holds no full cycle: it has {found}. "
        "Give a record with at least one charge and one discharge."
    )
