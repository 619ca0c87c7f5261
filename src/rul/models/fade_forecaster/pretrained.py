"""The weights that ship with the package; pretraining/fade_forecaster.py makes them."""

import zlib
from pathlib import Path

import numpy as np

from rul.cells import Cell
from rul.networks.encoders import EncoderShape

WEIGHTS = Path(__file__).with_name("pretrained.safetensors")
# HUST, ISU, MIT, NASA and CALCE are left out, so that scores on them are of unseen data.
LABORATORIES = (
    *("michigan_expansion", "munich", "rwth", "shandong", "stanford_dynamic"),
    *("tongji", "tsinghua", "uconn", "xjtu"),
)
SHAPE = EncoderShape(encoder="lstm", hidden_units=32, layers=2)
INPUT_STEPS, OUTPUT_STEPS = 12, 10
CHECKSUMS = "cell_checksums"


def checksum(cell: Cell) -> int:
    """Identifies a cell by its first capacities, whatever it is called and wherever it was cut."""
    return zlib.crc32(cell.capacity_ah[:4].astype("<f4").tobytes())


def seen_before(cells: list[Cell], checksums: np.ndarray) -> list[Cell]:
    known = set(checksums.tolist())
    return [cell for cell in cells if checksum(cell) in known]
