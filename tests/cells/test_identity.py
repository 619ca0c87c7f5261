from dataclasses import replace

import numpy as np
import pytest

from rul.cells.identity import digest_among, digests, same_cells
from tests.knee_cells import knee_cell

REPLICATES = [knee_cell(f"c{n}", 600, seed=n) for n in range(4)]


def copy_of(cell, change):
    return replace(cell, cell_id="copy", cycles=change(cell.cycles))


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.round(3),
        lambda table: table.astype({"discharge_capacity_ah": "float32"}),
        lambda table: table.round(4).head(50),
        lambda table: table.tail(300),
        lambda table: table.iloc[::10],
        lambda table: table.assign(cycle=table["cycle"] - 1),
    ],
)
def test_a_copy_is_its_original_and_no_other_replicate(change):
    copy = copy_of(REPLICATES[2], change)
    assert same_cells([copy], REPLICATES).tolist() == [[False, False, True, False]]
    assert same_cells(REPLICATES, [copy]).ravel().tolist() == [False, False, True, False]


def test_cells_that_share_a_name_and_a_first_value_are_not_the_same():
    same_name = [replace(cell, cell_id="1") for cell in REPLICATES]
    firsts = [copy_of(c, lambda t: t.replace(t.iloc[0, 1], 1.0)) for c in same_name]
    assert (same_cells(firsts, firsts) == np.eye(4)).all()


@pytest.mark.parametrize("decimals", [4, 5, 12])
def test_stored_digests_know_a_rounded_copy(decimals):
    stored = {digest: cell.cell_id for cell in REPLICATES[:3] for digest in digests(cell)}
    copies = [copy_of(cell, lambda table: table.round(decimals)) for cell in REPLICATES[2:]]
    assert [stored.get(digest_among(copy, stored)) for copy in copies] == ["c2", None]
