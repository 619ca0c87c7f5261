"""Runs that began on another processor, or with release 0.1."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rul
from rul.cells.tables import write_cycle_tables
from rul.readers.datasets.demo import simulate_cells
from rul.runs.legacy_fingerprint import is_legacy_data
from tests.cell_makers import fading_cell
from tests.command_line import rul_command, train

pytestmark = pytest.mark.processor

VERSION_1_RUN = Path(__file__).parents[1] / "compatibility" / "version_1" / "run"
# What release 0.1 computed for `own_cells()`.
VERSION_1_FINGERPRINT = "927c705170abc33b65e4962369d3271f3a200c90bc1420ff21423ed071218d99"


def with_capacities(cells, change):
    return [
        replace(cell, cycles=cell.cycles.assign(discharge_capacity_ah=change(cell.capacity_ah)))
        for cell in cells
    ]


def simulate(monkeypatch, change):
    monkeypatch.setattr(
        "rul.readers.datasets.loading.simulate_cells",
        lambda **options: with_capacities(simulate_cells(**options), change),
    )


def own_cells():
    splits = {100: "train", 200: "train", 300: "val", 260: "test"}
    return [fading_cell(f"c{life}", life, split=split) for life, split in splits.items()]


def resume(folder):
    (folder / "metrics.json").unlink(missing_ok=True)
    return train(f"resume={folder}")


def test_a_run_resumes_and_compares_where_the_last_bits_differ(tmp_path, monkeypatch, capsys):
    words = ["model=mean_life", "data.options.n_cells=4"]
    assert train(*words, f"output_dir={tmp_path / 'a'}") == 0
    simulate(monkeypatch, lambda ah: np.nextafter(ah, 2))
    assert resume(tmp_path / "a") == 0
    assert train(*words, "seed=1", f"output_dir={tmp_path / 'b'}") == 0
    assert rul_command("compare", tmp_path, "--out", tmp_path / "out") == 0
    assert "differs" not in capsys.readouterr().err

    simulate(monkeypatch, lambda ah: ah * 1.0001)
    assert resume(tmp_path / "a") == 1
    assert "differs in its discharge_capacity_ah" in capsys.readouterr().err


def test_a_simulated_run_of_release_0_1_resumes_on_any_processor(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(VERSION_1_RUN, tmp_path / "run")
    simulate(monkeypatch, lambda ah: ah * 1.0001)
    assert resume(folder) == 1
    assert "the data has changed" in capsys.readouterr().err
    simulate(monkeypatch, lambda ah: np.nextafter(ah, 2))
    assert resume(folder) == 0
    assert train("model=mean_life", "data.options.n_cells=8", f"output_dir={tmp_path / 'new'}") == 0
    assert rul_command("compare", VERSION_1_RUN, tmp_path, "--out", tmp_path / "out") == 0
    assert "data differs" not in capsys.readouterr().err


@pytest.fixture
def version_1_run_on_files(tmp_path):
    write_cycle_tables(own_cells(), tmp_path / "cells")
    folder = tmp_path / "run"
    words = ["model=mean_life", "data=custom", f"data.root={tmp_path / 'cells'}"]
    assert train(*words, f"output_dir={folder}") == 0
    (folder / "data_checksums.json").unlink()
    provenance = json.loads((folder / "provenance.json").read_text())
    assert provenance["data_fingerprint"] == VERSION_1_FINGERPRINT
    return folder


def test_a_run_of_release_0_1_on_files_resumes_and_gains_checksums(version_1_run_on_files):
    assert resume(version_1_run_on_files) == 0
    assert (version_1_run_on_files / "data_checksums.json").is_file()


def test_it_is_refused_on_changed_files_unless_the_user_vouches_for_them(
    version_1_run_on_files, tmp_path, monkeypatch, capsys
):
    write_cycle_tables(with_capacities(own_cells(), lambda ah: ah + 1e-4), tmp_path / "cells")
    assert resume(version_1_run_on_files) == 1
    assert "RUL_TRUST_DATA=1" in capsys.readouterr().err
    monkeypatch.setenv("RUL_TRUST_DATA", "1")
    assert resume(version_1_run_on_files) == 0

    # It has checksums now, which nothing overrules.
    write_cycle_tables(own_cells(), tmp_path / "cells")
    assert resume(version_1_run_on_files) == 1


def test_damaged_checksums_get_one_message(version_1_run_on_files, capsys):
    (version_1_run_on_files / "data_checksums.json").write_text('{"cells": ')
    assert resume(version_1_run_on_files) == 1
    assert "data_checksums.json: this file is damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("three_collapses", "553664effbf9d993071e2aac406c5d754a52216ee9d1e732a23d1a601a9cfa10"),
        ("zeros_after_failure", "3189113dcfa4fabc59dfab36ebd915b46dde658aa6b4869f06274acaa221b724"),
    ],
    ids=["ended later", "censored"],
)
def test_cells_whose_sudden_failure_release_0_1_missed_are_the_same_data(name, stored):
    cells = rul.read_cells(Path(__file__).parents[1] / "running_tests" / f"{name}.csv")
    assert "failed" in {cell.status for cell in cells}
    assert is_legacy_data(stored, [cells], "custom")
    changed = [*with_capacities(cells[:1], lambda ah: ah + 1e-4), *cells[1:]]
    assert not is_legacy_data(stored, [changed], "custom")
