import pandas as pd
import pytest

from rul import Cell, RulError
from rul.readers.metadata.lookup import metadata_column


def cells(*metadata):
    cycles = pd.DataFrame({"cycle": [1], "discharge_capacity_ah": [1.0]})
    return [Cell(f"c{at}", 1.0 + at, cycles, metadata=own) for at, own in enumerate(metadata)]


@pytest.mark.parametrize(
    ("name", "header", "labels"),
    [
        ("cell_design", "Cell design", ["A", "B", None]),
        ("TEMP", "temperature_c", ["25", "35.5", None]),
        ("pressure", "Pressure (kPa)", [None, None, "0"]),
        ("nominal capacity", "nominal_capacity_ah", ["1", "2", "3"]),
    ],
)
def test_a_column_is_found_however_it_is_spelled(name, header, labels):
    rack = cells(
        {"Cell design": "A", "temperature_c": 25.0},
        {"CELL DESIGN": "B", "temperature_c": 35.5},
        {"Pressure (kPa)": 0},
    )
    assert metadata_column(rack, name) == (header, labels)


def test_a_label_in_another_case_is_the_same_group():
    rack = cells(*({"design": label} for label in ("thin", "Thin", "Thin", "a", "A")))
    assert metadata_column(rack, "design").labels == ["Thin", "Thin", "Thin", "a", "A"]


def test_an_unknown_column_is_refused_with_the_nearest():
    with pytest.raises(RulError, match=r"Did you mean 'design'\? Choose from design, lot"):
        metadata_column(cells({"design": "A", "lot": 1}), "desing")
