"""A summary's capacities in Ah, whatever it gives them as."""

import numpy as np

from rul.cells.given_values import MOST_TIMES_NOMINAL, unitless_note
from rul.cells.notes import Note, Topic
from rul.readers.exports.headers.fields import Fields

CAPACITIES = ("capacity", "specific_capacity", "soh", "capacity_loss")
SHARES = ("soh", "capacity_loss")
LARGEST_AH = 400  # a capacity above this, without a unit, is in mAh


def read_capacity(fields: Fields, quantity: str, at: int) -> tuple[np.ndarray, float]:
    """The column in Ah, and the factor that was assumed for want of a unit.

    An SOH is taken as a share of the nominal capacity in the options, else of 1 Ah.
    """
    table, nominal_ah = fields.table, fields.options.nominal_capacity_ah
    values = fields.values(quantity, at, strict=True)
    if quantity == "capacity_loss":
        values = 1 - (-values if np.nansum(values) < 0 else values)
    elif (values < 0).sum() > (values > 0).sum():
        values = -values  # some cyclers count discharge downwards
    positive = values[values > 0]
    typical = float(np.median(positive)) if positive.size else 1.0
    scale = 1.0
    if quantity in SHARES:
        # Percentages come without their sign, and shares with one.
        percent = 100 if typical > 5 else 0.01 if typical < 0.015 else 1
        values = values * (nominal_ah or 1) / percent
        given = "the SOH" if quantity == "soh" else "the loss"
        text = f"It gives {given} and no capacity; 100% was taken as the rated capacity, else 1 Ah."
        note: str = Note.on(Topic.FROM_SOH, text)
    elif quantity == "specific_capacity":
        amount = "cm²" if "cm" in str(fields.unit(quantity, at)) else "gram"
        note = f"It gives a specific capacity; the capacities are those of one {amount}."
    elif fields.unit(quantity, at) is None:
        largest_ah = LARGEST_AH if nominal_ah is None else MOST_TIMES_NOMINAL * nominal_ah
        scale = 1e-3 if typical > largest_ah else 1
        note = unitless_note("Ah" if scale == 1 else "mAh")
    else:
        return values, scale
    table.note(note)
    return values * scale, scale
