"""The hash by which release 0.1 recognised its data. Its runs and studies hold nothing else."""

import hashlib
import os
from collections.abc import Sequence

import numpy as np

from rul.cells import Cell, columns
from rul.cells.judging.judgement import given_kinds
from rul.readers.datasets.loading import load_dataset

TRUST_VARIABLE = "RUL_TRUST_DATA"
TRUST_HINT = (
    "Release 0.1 began it, and a newer release may read the same files differently: "
    f"if you are sure that they are unchanged, set {TRUST_VARIABLE}=1."
)

_NOT_HASHED = {columns.MIN_VOLTAGE, columns.MAX_VOLTAGE, columns.TEST_TIME}
# The sum of the capacities of that release's first simulated cell, with seed 0.
_SIMULATED_SUM_AH = 363.6543501092


def legacy_fingerprint(cells: Sequence[Cell]) -> str:
    """Never change what goes into it, or stored runs will be refused."""
    digest = hashlib.sha256()
    for cell in sorted(cells, key=lambda cell: cell.cell_id):
        digest.update(repr((cell.cell_id, cell.nominal_capacity_ah, cell.end_of_life)).encode())
        faulty = ~np.isfinite(cell.capacity_ah)
        if (flags := cell.texts(columns.FLAG)) is not None:
            faulty |= flags != ""
        digest.update(faulty.tobytes())
        if (kinds := given_kinds(cell.cycles)) is not None:
            digest.update("|".join(kinds).encode())
        for name in sorted(set(cell.cycles.columns) - _NOT_HASHED):
            if name in columns.CURVES:
                digest.update(cell.curves(name, cell.present(name)).data)
            elif cell.cycles[name].dtype.kind in "iuf":
                digest.update(cell.values(name).tobytes())
    return digest.hexdigest()


def is_legacy_data(stored: object, fingerprint: str, data_name: str) -> bool:
    """Whether data with this `fingerprint` is that of a run or study which holds `stored`."""
    if stored == fingerprint or os.environ.get(TRUST_VARIABLE) == "1":
        return True
    # The last bits of simulated cells depend on the processor, so their hash proves nothing. They
    # follow from the stored config, as long as the simulator and NumPy's random numbers stay.
    if data_name != "demo":
        return False
    (cell,) = load_dataset("demo", n_cells=1, seed=0)
    return bool(abs(cell.capacity_ah.sum() - _SIMULATED_SUM_AH) < 1e-8)
