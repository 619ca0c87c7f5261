from collections import Counter

import numpy as np
import pandas as pd
import pytest

from rul.errors import RulError
from rul.readers.datasets import mit
from rul.readers.datasets.mit_batches import published_split
from tests.readers.datasets.dataset_files import write_mit_batch

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mit")
    write_mit_batch(folder, "2017-05-12", [(1190 + row, [0, 1.07, 1.06]) for row in range(46)])
    write_mit_batch(folder, "2017-06-30", [(300, [1.05 - row / 1000]) for row in range(48)])
    write_mit_batch(
        folder, "2018-04-12", [(np.nan if r in (23, 32) else 900, [1]) for r in range(46)]
    )
    write_mit_batch(folder, "2018-02-20", [(1, [1])])
    assert mit.recognises(folder)
    return {cell.cell_id: cell for cell in mit.read(folder)}


def test_the_papers_cells_and_split(cells):
    splits = Counter(cell.split for cell in cells.values())
    assert splits == {"train": 41, "primary_test": 43, "secondary_test": 40}
    assert not {"b1c8", "b1c22", "b2c7", "b2c16", "b3c2", "b3c43"} & set(cells)
    assert [cells[name].split for name in ("b1c0", "b1c1", "b2c47")] == [
        "primary_test",
        "train",
        "primary_test",
    ]
    assert not any(cell.notes for cell in cells.values())


def test_the_split_is_the_published_one(real_data):
    published = pd.read_csv(real_data / "mit_124" / "cells.csv")
    ours = [[f"b{batch}c{row}", split] for (batch, row), split in published_split().items()]
    assert ours == published[["cell_id", "split"]].to_numpy().tolist()


def test_continued_cells_are_joined(cells):
    lives = [cells[f"b1c{row}"].cycle_life for row in range(6)]
    assert lives == [1190 + 662, 1191 + 981, 1192 + 1060, 1193 + 208, 1194 + 482, 1195]
    assert list(cells["b1c3"].cycle_numbers) == [1, 2, 3, 4]
    assert cells["b1c3"].capacity_ah[-1] == pytest.approx(1.05 - 0.015)


def test_units_and_the_placeholder(cells):
    cell = cells["b1c5"]
    assert list(cell.flagged) == [True, False, False]
    assert list(cell.present("qdlin_ah")) == list(cell.present("internal_resistance_ohm"))
    row = cell.cycles.iloc[1]
    assert row["discharge_time_s"] == pytest.approx(1.07 / 4.4 * 3600)
    assert (row["charge_time_s"], row["discharge_current_a"]) == pytest.approx((600, 4.4))
    np.testing.assert_allclose(row["qdlin_ah"], np.linspace(0, 1.07, 1000), atol=1e-6)
    assert row["discharge_voltage_v"][[128, -1]] == pytest.approx([3.3 - 1.3 * 128 / 255, 2.0])
    assert row["charge_voltage_v"][[128, -1]] == pytest.approx([3.0 + 0.6 * 128 / 255, 3.6])
    assert cell.metadata == {"batch": 1, "charge_policy": "3.6C(80%)-3.6C"}


def test_artefacts_are_flagged_wherever_they_lie_in_a_long_record(tmp_path):
    capacities = [1.05] * 203
    capacities[11], capacities[200] = 48.0, 1.15
    (cell,) = mit.read(write_mit_batch(tmp_path, "2017-06-30", [(500, capacities)]))
    assert cell.cycles["flag"][cell.flagged].to_dict() == {11: "sensor spike", 200: "sensor spike"}


def test_without_its_continuation_a_cell_is_censored(tmp_path):
    (cell,) = mit.read(write_mit_batch(tmp_path, "2017-05-12", [(1190, [0, 1.07])]))
    assert cell.end_of_life is None
    assert "2017-06-30" in cell.notes[0] and "censored" in cell.notes[-1]


def test_another_experiment_under_batch_twos_name_is_refused(tmp_path):
    path = write_mit_batch(tmp_path, "2018-02-20", [(500, [1.0])])
    path.rename(path.with_name(path.name.replace("2018-02-20", "2017-06-30")))
    with pytest.raises(RulError, match="2018-02-20, another experiment"):
        list(mit.read(tmp_path))


def test_a_truncated_batch_is_named_and_the_others_are_read(tmp_path):
    bad = write_mit_batch(tmp_path, "2017-06-30", [(500, [1.0])])
    bad.write_bytes(bad.read_bytes()[:9000])
    write_mit_batch(tmp_path, "2018-04-12", [(500, [1.0])])
    with pytest.raises(RulError, match=r"2017-06-30.*cut short"):
        list(mit.read(tmp_path))
    skipped = []
    cells = list(mit.read(tmp_path, on_error=lambda path, error: skipped.append(path)))
    assert ([cell.cell_id for cell in cells], skipped) == (["b3c0"], [bad])
