"""What a summary says of each cycle beside its capacity: limits, currents, times and labels."""

import numpy as np

from rul.cells import columns
from rul.errors import RulError
from rul.readers.exports.headers.aliases import squash
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.summaries.numbering import Rows

_AS_WRITTEN = {
    "charge_capacity": columns.CHARGE_CAPACITY,
    "resistance": columns.RESISTANCE,
    "temperature": columns.MEAN_TEMPERATURE,
    "discharge_time": columns.DISCHARGE_TIME,
    "charge_time": columns.CHARGE_TIME,
    "min_voltage": columns.MIN_VOLTAGE,
    "max_voltage": columns.MAX_VOLTAGE,
}
_HIGHEST_V = 100  # a typical value above this, without a unit, is in mV
_SLOWEST_C_RATE = 0.01
_HIGHEST_C_RATE = 50


def read_conditions(fields: Fields, capacity_ah: np.ndarray, assumed_scale: float) -> Rows:
    """Columns of the cycle table. `assumed_scale` is that of a capacity without a unit."""
    rows = {}
    for quantity, column in _AS_WRITTEN.items():
        if (values := fields.measured(quantity)) is None:
            continue
        if fields.unit(quantity) is None:
            if quantity == "charge_capacity":
                values = values * assumed_scale
            elif quantity.endswith("voltage") and np.nanmedian(values) > _HIGHEST_V:
                values = values / 1000
        rows[column] = values
    return rows | _currents(fields, capacity_ah) | read_moments(fields) | _labels(fields)


def read_moments(fields: Fields) -> Rows:
    """The test time and the date, from whichever columns hold them."""
    rows: Rows = {}
    table = fields.table
    for quantity in ("end_date", "date", "time"):
        if quantity not in fields:
            continue
        at = fields.at(quantity)
        try:
            timed = quantity == "time"
            if dates := table.dates_s(at, from_numbers=not timed):
                seconds = next(iter(dates.values()))
                rows.setdefault(columns.DATE, np.round(seconds).astype("datetime64[s]"))
            elif timed and (fields.unit("time") or table.durations_s(at) is not None):
                clock_s = fields.optional("time")
                rows |= {} if clock_s is None else {columns.TEST_TIME: clock_s}
        except RulError:
            if quantity in fields.options.columns:
                raise
    return rows


def _currents(fields: Fields, capacity_ah: np.ndarray) -> Rows:
    first_ah = capacity_ah[capacity_ah > 0][:5].max(initial=0)

    def in_amperes(quantity: str) -> np.ndarray | None:
        values = fields.measured(quantity)
        if values is None or fields.unit(quantity) is not None:
            return values
        return values / (1000 if np.nanmedian(np.abs(values)) > _HIGHEST_C_RATE * first_ah else 1)

    found = {}
    lowest, highest = in_amperes("min_current"), in_amperes("max_current")
    if lowest is not None and (lowest < 0).any():  # else the current has no sign
        found[columns.DISCHARGE_CURRENT] = np.where(lowest < 0, -lowest, np.nan)
        if highest is not None:
            found[columns.CHARGE_CURRENT] = np.where(highest > 0, highest, np.nan)
    # A bare "current" beside a voltage is the cycle's last reading, often of a rest or a hold.
    plain = None if found or "voltage" in fields else in_amperes("current")
    if plain is not None and np.nanmedian(np.abs(plain)) > _SLOWEST_C_RATE * first_ah:
        found[columns.DISCHARGE_CURRENT] = np.abs(plain)
    for quantity, column in (
        ("discharge_current", columns.DISCHARGE_CURRENT),
        ("charge_current", columns.CHARGE_CURRENT),
    ):
        if (values := in_amperes(quantity)) is not None:
            found[column] = np.abs(values)
    if columns.DISCHARGE_CURRENT not in found and "discharge_rate" in fields:
        rates = _c_rates(fields)
        if rates is not None and len(np.unique(rates[rates > 0])) > 1:
            one_c_a = fields.options.nominal_capacity_ah or first_ah
            found[columns.DISCHARGE_CURRENT] = rates * one_c_a
            fields.table.notes.append(
                f"{fields.header('discharge_rate')} was turned into a current, with 1C as "
                f"{one_c_a:.4g} A."
            )
    return found


def _c_rates(fields: Fields) -> np.ndarray | None:
    """From 0.5, 0.5C or C/20."""
    codes, texts = fields.table.categories(fields.at("discharge_rate"))
    rates = []
    for text in texts:
        times, _, over = text.lower().replace(",", ".").replace(" ", "").partition("/")
        try:
            rates.append(float(times.strip("c") or 1) / float(over.strip("c") or 1) if text else 0)
        except (ValueError, ZeroDivisionError):
            return None
    values = np.abs(np.array(rates))[codes]
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _labels(fields: Fields) -> Rows:
    rows, table = {}, fields.table
    if "flag" in fields:
        codes, texts = table.categories(fields.at("flag"))
        flags = ["" if text.lower() in ("0", "false", "ok") else text for text in texts]
        rows[columns.FLAG] = np.array(flags, dtype=object)[codes]
    places = [fields.at("kind")] if "kind" in fields else []
    places += [
        at
        for _, at in fields.claims.get("state", ())
        if squash(table.names[at]) in ("type", "phase")
    ]
    if places:
        codes, texts = table.categories(places[0])
        rows[columns.KIND] = np.array(texts, dtype=object)[codes]
    return rows
