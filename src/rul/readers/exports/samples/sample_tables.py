"""Tables with a row for each measurement of time, voltage and current."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import numpy as np

from rul.cycling.samples import Samples
from rul.cycling.trace import SECONDS_PER_HOUR
from rul.readers.exports.cell_attributes import add_facts
from rul.readers.exports.grouping import are_parts_of_one_cell
from rul.readers.exports.headers.aliases import names_discharge, squash
from rul.readers.exports.headers.fields import Fields, clean_name
from rul.readers.exports.left_out import note_left_out
from rul.readers.exports.pieces import Piece
from rul.readers.exports.samples.clocks import (
    Readings,
    nearest_time_scale,
    pace_of_dates,
    read_clock,
)
from rul.readers.exports.samples.signs import (
    is_per_cycle_total,
    state_direction,
    with_standard_sign,
)
from rul.tabular.times import DAY_S

_READ = (
    "time", "step_time", "date", "voltage", "current", "cycle", "step", "temperature", "resistance",
    "capacity", "charge_capacity",
)  # fmt: skip
_HIGHEST_V = 100  # a typical value above this, without a unit, is in mV
_HIGHEST_A = 300
_HIGHEST_C_RATE = 50
_LONGEST_DISCHARGE_H = 100


def holds_samples(fields: Fields) -> bool:
    timed = any(quantity in fields for quantity in ("time", "step_time", "date"))
    return timed and "voltage" in fields and "current" in fields


def read_sample_pieces(fields: Fields, default_name: str) -> list[Piece]:
    """`default_name` starts the names of cells that only the order of the rows tells apart."""
    table = fields.table
    cells = fields.cell_rows()
    time_s, dates, time_unit_known = read_clock(fields)
    discharge_counter_ah, charge_counter_ah = _counters(fields)
    samples = Samples(
        time_s=time_s,
        voltage_v=_voltage(fields),
        current_a=fields.values("current"),
        cycle_index=fields.optional("cycle"),
        temperature_c=fields.measured("temperature"),
        resistance_ohm=fields.measured("resistance"),
        discharge_counter_ah=discharge_counter_ah,
        charge_counter_ah=charge_counter_ah,
        date_s=next(iter(dates.values()), None),
    )
    samples = _settle_units(samples, fields, time_unit_known)
    if time_unit_known:
        samples = _by_the_dates(samples, dates, fields)
    states = read_states(fields)
    steps = table.categories(fields.at("step"))[0] if "step" in fields else None

    def piece_of(name: str, rows: np.ndarray) -> Piece:
        notes = table.notes.copy()
        order = _time_order(samples.time_s[rows])
        if order is not None:
            rows = rows[order]
            notes.append("Its rows were not in time order and have been sorted.")
        whole = order is None and len(rows) == len(table)
        own = samples if whole else samples.rows(rows)
        if discharge_counter_ah is charge_counter_ah:
            own = replace(own, charge_counter_ah=own.discharge_counter_ah)
        own, sign_notes = with_standard_sign(
            own,
            None if states is None else states[rows],
            None if steps is None else steps[rows],
            table.source,
        )
        return Piece(
            source=table.source,
            name=name,
            named_by_content=bool(name),
            samples=_without_net_counter(own),
            dates_s=_date_ranges(dates, rows, own.time_s),
            notes=notes + sign_notes,
        )

    cells = cells or _cells_at_restarts(fields, samples, piece_of, default_name)
    pieces = [piece_of(name, rows) for name, rows in cells.items()]
    add_facts(pieces, list(cells.values()), fields)
    used = {fields.at(quantity) for quantity in _READ if quantity in fields}
    used |= {*fields.cell_columns, *(at for _, at in fields.claims.get("state", ()))}
    remedy = "To read one, name its quantity, as in --column voltage=HEADER."
    note_left_out(pieces, fields, used, remedy, with_empty=False)
    return pieces


def _cells_at_restarts(
    fields: Fields,
    samples: Samples,
    piece_of: Callable[[str, np.ndarray], Piece],
    default_name: str,
) -> dict[str, np.ndarray]:
    """All rows as one cell, unless the time and the cycle restart for what is another one."""
    rows = np.arange(len(samples))
    if samples.cycle_index is None:
        return {"": rows}
    cycles = samples.cycle_index
    starts = np.flatnonzero((np.diff(cycles) < 0) & (np.diff(samples.time_s) < 0)) + 1
    if not 0 < len(starts) < len(rows) / 100 or (cycles[starts] > cycles[0] + 1).any():
        return {"": rows}
    runs = np.split(rows, starts)
    parts = [replace(piece_of("", run), source=str(at)) for at, run in enumerate(runs)]
    if are_parts_of_one_cell(parts):
        return {"": rows}
    firsts = [0, *starts.tolist()]
    names = [f"{default_name} #{number}" for number in range(1, len(runs) + 1)]
    for at in sorted(fields.matches.keys() - fields.claimed, reverse=True):
        own, last = (fields.table.texts(at, ends) for ends in (firsts, [run[-1] for run in runs]))
        if own == last and all(own) and len(set(own)) == len(own):
            names = list(map(clean_name, own))
    fields.table.note(
        f"The time and the cycle restart in line {fields.table.lines[starts[0]]} for what looks "
        "like another cell; each such run of rows was read as one. If that is wrong, add a column "
        "of cells."
    )
    return dict(zip(names, runs, strict=True))


def read_states(fields: Fields) -> np.ndarray | None:
    """Each row's direction, from the first column of states that has a word for discharge."""
    unnamed = (
        at
        for at, match in fields.matches.items()
        if (match is None or match.quantity == "step") and _names_both_directions(fields, at)
    )
    for at in chain((at for _, at in fields.claims.get("state", ())), unnamed):
        codes, texts = fields.table.categories(at)
        directions = np.array([state_direction(text) for text in texts[:1000]])
        if squash(fields.table.names[at]) == "oxred":  # BioLogic's 0 is a reduction, or a rest
            directions = np.array([1 if text.startswith("1") else -1 for text in texts[:1000]])
        if len(texts) <= 1000 and (directions < 0).any():
            return directions[codes]
    return None


def _names_both_directions(fields: Fields, at: int) -> bool:
    """Whether the first and last rows say both "charge" and "discharge"."""
    column = fields.table.columns[at]
    if not len(column) or str(column[0].as_py()) < "@":
        return False
    texts = {str(text) for part in (column[:4], column[-4:]) for text in part.to_pylist()}
    return {state_direction(text) for text in texts if len(text) > 2} >= {-1, 1}


def _typical(values: np.ndarray) -> float:
    sizes = np.abs(values[np.nan_to_num(values) != 0])
    return float(np.median(sizes)) if sizes.size else 0.0


def _voltage(fields: Fields) -> np.ndarray:
    values = fields.values("voltage")
    if fields.unit("voltage") is None and _typical(values) > _HIGHEST_V:
        fields.table.notes.append(_assumed(fields, "voltage", "mV"))
        return values / 1000
    return values


def _counters(fields: Fields) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The discharge's and the charge's. One column that counts both is given as both."""
    discharge_ah, charge_ah = fields.measured("capacity"), fields.measured("charge_capacity")
    if discharge_ah is not None and charge_ah is None:
        return discharge_ah, None if names_discharge(fields.match("capacity")) else discharge_ah
    return discharge_ah, charge_ah


def _settle_units(samples: Samples, fields: Fields, time_unit_known: bool) -> Samples:
    """Where current, counters or time have no unit, take the likeliest, with a note."""
    notes = fields.table.notes
    counter_unit_known = "capacity" not in fields or fields.unit("capacity") is not None
    if fields.unit("current") is None:
        nominal_ah = fields.options.nominal_capacity_ah
        highest_a = _HIGHEST_A if nominal_ah is None else _HIGHEST_C_RATE * nominal_ah
        in_ma = _typical(samples.current_a) > highest_a or 8e-4 < counted_share(samples) < 1.25e-3
        notes.append(_assumed(fields, "current", "mA" if in_ma else "A"))
        samples = replace(samples, current_a=samples.current_a / (1000 if in_ma else 1))
    counter, charge = samples.discharge_counter_ah, samples.charge_counter_ah
    if counter is not None and not counter_unit_known and _counts_mah(counter, samples):
        notes.append(_assumed(fields, "capacity", "mAh"))
        counter_ah = counter / 1000
        charge_ah = counter_ah if charge is counter else None if charge is None else charge / 1000
        samples = replace(samples, discharge_counter_ah=counter_ah, charge_counter_ah=charge_ah)
    if time_unit_known:
        return samples
    scale = nearest_time_scale(counted_share(samples))
    if scale != 1:
        quantity = next(name for name in ("time", "step_time", "date") if name in fields)
        notes.append(
            f"{fields.header(quantity)} has no unit and was read in "
            f"{f'units of {scale:g} s, which fits the capacity counter' if scale else 'seconds'}. "
            "If that is wrong, give --unit time=UNIT."
        )
    return replace(samples, time_s=samples.time_s * (scale or 1))


def _by_the_dates(samples: Samples, dates: Readings, fields: Fields) -> Samples:
    """Dates that run at another pace than the time win, unless a counter sides with the time."""
    quantity = next((name for name in ("time", "step_time") if name in fields), None)
    pace = pace_of_dates(samples.time_s, dates)
    if quantity is None or pace is None or 0.5 < pace < 2 or "time" in fields.options.units:
        return samples
    stated = fields.unit(quantity)
    scale = stated and nearest_time_scale(pace * stated.scale)
    conflict = f"Its dates run {pace:.3g} times as fast as {fields.header(quantity)}"
    remedy = "If that is wrong, give --unit time=UNIT."
    if stated is None or scale is None or 0.8 < counted_share(samples) < 1.25:
        fields.table.notes.append(f"{conflict}; the time was read as it is stated. {remedy}")
        return samples
    fields.table.notes.append(
        f"{conflict}, which was therefore read in units of {scale:g} s. {remedy}"
    )
    return replace(samples, time_s=samples.time_s * scale / stated.scale)


def counted_share(samples: Samples) -> float:
    """What the counter gains, over the integrated current: 1 if the units are right."""
    if samples.discharge_counter_ah is None or is_per_cycle_total(
        samples.discharge_counter_ah, samples
    ):
        return 0.0
    gained = np.diff(np.abs(samples.discharge_counter_ah))
    moved = np.abs(samples.current_a[1:]) * np.diff(samples.time_s) / SECONDS_PER_HOUR
    both = (gained > 0) & (moved > 0)
    return _typical(gained[both] / moved[both])


def _counts_mah(counter: np.ndarray, samples: Samples) -> bool:
    if is_per_cycle_total(counter, samples):
        return _typical(counter) > _LONGEST_DISCHARGE_H * _typical(samples.current_a)
    return 800 < counted_share(samples) < 1250


def _assumed(fields: Fields, quantity: str, symbol: str) -> str:
    return (
        f"{fields.header(quantity)} has no unit and was read in {symbol}. "
        f"If that is wrong, give --unit {quantity}=UNIT."
    )


def _time_order(time_s: np.ndarray) -> np.ndarray | None:
    """None if the clock runs forwards, restarts apart."""
    steps_s = np.diff(time_s)
    backwards, forwards = (steps_s < 0).sum(), (steps_s > 0).sum()
    if backwards > 2 * forwards:
        return np.arange(len(time_s))[::-1]
    if backwards > forwards / 2:
        return np.argsort(time_s, kind="stable")
    return None


def _without_net_counter(samples: Samples) -> Samples:
    """A "capacity" that falls during discharge is the charge held, not a count of it."""
    counter = samples.discharge_counter_ah
    if counter is None or counter is not samples.charge_counter_ah:
        return samples
    gains = np.diff(np.abs(counter))[samples.current_a[1:] < 0]
    if (gains < 0).sum() > 0.25 * (gains != 0).sum() and not is_per_cycle_total(counter, samples):
        return replace(samples, discharge_counter_ah=None, charge_counter_ah=None)
    return samples


def _date_ranges(
    dates: Readings, rows: np.ndarray, time_s: np.ndarray
) -> dict[str, tuple[float, float]]:
    ranges = {}
    for reading, seconds in dates.items():
        known = seconds[rows][~np.isnan(seconds[rows])]
        if known.size:
            first, last = known.min(), known.max()
            if not (known % DAY_S).any():  # days alone: the time column may have the hour
                first += np.nan_to_num(time_s[0]) % DAY_S
            ranges[reading] = float(first), float(max(first, last))
    return ranges
