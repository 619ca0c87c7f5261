"""Cells with a knee, whose lives are known by construction."""

import numpy as np
import pandas as pd

from rul.cells import Cell


def knee_cell(cell_id, life, *, until=None, every=1, knee=0.7, nominal_ah=1.0, seed=0, **fields):
    """At 80% at cycle `life`, of which loss the share `knee` comes late."""
    cycles = np.arange(1, (until or int(1.08 * life)) + 1, every)
    ages = cycles / life
    soh = 1 - 0.2 * ((1 - knee) * ages + knee * ages**8)
    soh += np.random.default_rng(seed).normal(0, 3e-4, len(soh))
    table = pd.DataFrame({"cycle": cycles, "discharge_capacity_ah": nominal_ah * soh})
    return Cell(cell_id, nominal_ah, table, **fields)
