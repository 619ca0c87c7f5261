"""The hash by which release 0.1 recognised its data. Its runs and studies hold nothing else."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from itertools import islice, product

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
# How much later than a sudden failure its 11-cycle median crossed the threshold, if ever.
_DELAYS_CYCLES = (None, 0, 1, 2, 3, 4, 5)
_MAX_ATTEMPTS = len(_DELAYS_CYCLES) ** 3
# The sum of the capacities of that release's first simulated cell, with seed 0.
_SIMULATED_SUM_AH = 363.6543501092


def legacy_fingerprint(cells: Sequence[Cell], lives: Mapping[str, int | None] | None = None) -> str:
    """Never change what goes into it. `lives` replaces the ends of life of some cells, by id."""
    digest = hashlib.sha256()
    for cell in sorted(cells, key=lambda cell: cell.cell_id):
        life = (lives or {}).get(cell.cell_id, cell.end_of_life)
        digest.update(repr((cell.cell_id, cell.nominal_capacity_ah, life)).encode())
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


def is_legacy_data(stored: object, groups: Sequence[Sequence[Cell]], data_name: str) -> bool:
    """Whether `stored` is what release 0.1 wrote for these cells: a hash for each group."""
    hashes = str(stored).split()
    if len(hashes) == len(groups) and all(map(_has_fingerprint, groups, hashes)):
        return True
    if os.environ.get(TRUST_VARIABLE) == "1":
        return True
    # The last bits of simulated cells depend on the processor, so their hash proves nothing. They
    # follow from the stored config, as long as the simulator and NumPy's random numbers stay.
    if data_name != "demo":
        return False
    (cell,) = load_dataset("demo", n_cells=1, seed=0)
    return bool(abs(cell.capacity_ah.sum() - _SIMULATED_SUM_AH) < 1e-8)


def _has_fingerprint(cells: Sequence[Cell], fingerprint: str) -> bool:
    """Release 0.1 knew no sudden failures: it took such a cell as censored, or as ending later."""
    failed = [cell for cell in cells if cell.status == "failed" and cell.cycle_life is None]
    same_for_all = [(delay,) * len(failed) for delay in _DELAYS_CYCLES]
    mixed = islice(product(_DELAYS_CYCLES, repeat=len(failed)), _MAX_ATTEMPTS)
    for delays in dict.fromkeys([*same_for_all, *mixed]):
        lives = {
            cell.cell_id: None if delay is None else (cell.end_of_life or 0) + delay
            for cell, delay in zip(failed, delays, strict=True)
        }
        if legacy_fingerprint(cells, lives) == fingerprint:
            return True
    return False
