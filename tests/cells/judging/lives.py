import numpy as np
import pandas as pd

from rul.readers.exports.assembly import assemble
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pieces import Piece

CYCLES = np.arange(1, 601)
# A 2 Ah cell whose first cycle under 1.6 Ah is 501.
FADE_AH = 2 - 0.4 * CYCLES / 500.5


def cell_of(capacity_ah, nominal_ah=2.0, cycles=None, **others):
    """As read from a table with a row a cycle."""
    cycles = np.arange(1, len(capacity_ah) + 1) if cycles is None else np.asarray(cycles)
    table = {"cycle": cycles, "discharge_capacity_ah": np.array(capacity_ah, float), **others}
    return assemble(
        "cell", [Piece("fade.csv", cycles=pd.DataFrame(table))], ReadOptions(nominal_ah)
    )


def during(first, last, value, otherwise=1.0):
    return np.where((first <= CYCLES) & (last >= CYCLES), value, otherwise)


def cycles_of(cell, mask):
    return cell.cycle_numbers[mask].tolist()


def noted(cell, words):
    return any(words in note for note in cell.notes)
