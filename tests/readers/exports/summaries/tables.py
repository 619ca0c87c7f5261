"""Three cells' fades, and writers that lay them out as people do."""

import csv
from itertools import zip_longest

import numpy as np
from openpyxl import Workbook

COUNT = 30
CYCLES = list(range(1, COUNT + 1))
_NOISE = np.random.default_rng(0).normal(size=(3, 2, COUNT))
NAMES = ["Plain", "Coat-1", "High voltage"]
# In mAh, or mAh/g.
FADES = [
    (first - loss * np.arange(COUNT) + 0.05 * noise[0]).round(2)
    for first, loss, noise in zip((188, 183, 179), (1.2, 0.8, 0.6), _NOISE, strict=True)
]
EFFICIENCIES = [(99.4 + 0.15 * noise[1]).round(2) for noise in _NOISE]
CHARGES = [(100 * fade / ce).round(2) for fade, ce in zip(FADES, EFFICIENCIES, strict=True)]
RETENTIONS = [(100 * fade / fade[0]).round(2) for fade in FADES]


def side_by_side(header, *columns):
    """Rows from header lines, which are separated by " / " and "|", and columns of values."""
    rows = [line.split("|") for line in header.split(" / ")]
    rows += [list(row) for row in zip_longest(*columns, fillvalue="")]
    width = max(map(len, rows))
    return [[*row, *[""] * (width - len(row))] for row in rows]


def in_blocks(*columns):
    """Each cell's columns in turn; a list of three has one column for each cell."""
    return [own[cell] if len(own) == 3 else own for cell in range(3) for own in columns]


def write(path, **sheets):
    if path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(*sheets.values())
        return path
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if isinstance(value, str) and not value else value for value in row])
    book.save(path)
    return path


def fades_of(cells):
    """By name, as the index in FADES of the fade that each cell has, up to its scale."""
    found = {}
    for cell in cells:
        share = cell.capacity_ah / cell.capacity_ah[0]
        alike = [np.allclose(share, fade[: len(share)] / fade[0], atol=1e-4) for fade in FADES]
        found[cell.cell_id] = alike.index(True) if any(alike) and len(share) == COUNT else None
    return found
