"""Small synthetic files, each with one difficulty or layout. expected.json has the right values."""

import json
from pathlib import Path

import pytest

import rul

CASES = {
    name: case | {"path": folder / name}
    for folder in (Path(__file__).parent / "hard_cases", Path(__file__).parent / "layouts")
    for name, case in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items()
}


def read(name):
    options = dict(zip(*[iter(CASES[name]["options"])] * 2, strict=True))
    nominal_ah = float(options.pop("--nominal-ah")) if options else None
    assert not options
    return rul.read_cells(CASES[name]["path"], nominal_capacity_ah=nominal_ah)


@pytest.mark.parametrize("name", [name for name in CASES if "refused" not in CASES[name]["right"]])
def test_a_hard_case_gives_its_right_values(name):
    cells = read(name)
    cell = cells[0]
    found = {
        "cells": len(cells),
        "cycles": len(cell),
        "last_cycle": cell.cycle_numbers[-1],
        "nominal_ah": cell.nominal_capacity_ah,
        "end_of_life": cell.end_of_life,
        "flagged": cell.cycle_numbers[cell.flagged].tolist(),
    }
    for key, right in CASES[name]["right"].items():
        if key == "capacities_ah":
            assert cell.capacity_ah == pytest.approx(right, rel=0.005)
        elif key == "flagged_includes":
            assert set(right) <= set(found["flagged"])
        elif key.endswith("_between"):
            assert right[0] <= found[key.removesuffix("_between")] <= right[1], key
        else:
            assert found[key] == right, key


def test_a_file_without_a_header_is_refused_as_such():
    with pytest.raises(rul.RulError, match=r"header|column names") as refusal:
        read("no_header_row.csv")
    assert "CHRG" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "kind", "cycles"),
    [
        ("opening_discharge.csv", "opening", [1]),
        ("rate_test_then_ageing.csv", "rate test", range(4, 18)),
        ("cold_spell.csv", "excursion", range(60, 75)),
        ("partial_cycles_summary.csv", "check-up", range(50, 601, 50)),
        ("slow_formation_table.csv", "formation", [1, 2, 3]),
        ("graphite_stopped_on_plateau.csv", "stopped", [2]),
        ("pulse_test_shifts_numbers.csv", "pulse test", [15]),
    ],
)
def test_the_odd_cycles_have_their_kind(name, kind, cycles):
    (cell,) = read(name)
    assert cell.cycle_numbers[cell.kinds == kind].tolist() == list(cycles)


RUNNING_TESTS = Path(__file__).parents[1] / "running_tests"


def test_one_missing_value_loses_no_cell():
    cells = rul.read_cells(RUNNING_TESTS / "one_missing_value.csv")
    assert {cell.cell_id: len(cell) for cell in cells} == {"A1": 9, "A2": 10, "B1": 10, "B2": 10}


def test_a_mistyped_cycle_is_named_and_does_not_age_its_cell():
    cells = rul.read_cells(RUNNING_TESTS / "mistyped_cycle.csv")
    assert [cell.cycle_numbers[-1] for cell in cells] == [399, *[400] * 7]
    assert "Cycle 4000 in line 401 contradicts its date" in " ".join(cells[0].notes)


def test_a_storage_test_is_refused_without_advice_to_count_days():
    with pytest.raises(rul.RulError, match=r"storage \(calendar\) ageing is not forecast") as error:
        rul.read_cells(RUNNING_TESTS / "storage.csv")
    assert "--column" not in str(error.value)
