import pytest

from rul import RulError, read_cells
from rul.readers.exports.headers.recognition import recognise
from tests.readers.exports.records import CAPACITIES_AH, notes, record, save


@pytest.mark.parametrize(
    ("header", "quantity", "unit"),
    [
        ("EFC", "cycle", None),
        ("Cycle (EFC?)", "cycle", ""),
        ("Number of equivalent full cycles", "cycle", ""),
        ("No. of cycles", "cycle", ""),
        ("% Capacity", "soh", "%"),
        ("%SOH", "soh", "%"),
        ("% capacity retention", "soh", "%"),
        ("% Time (s)", "time", "s"),
        ("mAh discharged", "capacity", "mAh"),
        ("Ah_dis", "capacity", "Ah"),
        ("[mAh] Capacity, discharge", "capacity", "mAh"),
        ("dischargeCap_mAh", "capacity", "mAh"),
        ("Discharge capacity per cycle (Ah)", "capacity", "Ah"),
        ("Ah charged", "charge_capacity", "Ah"),
        ("terminal_current", "current", None),
        ("U_batt [mV]", "voltage", "mV"),
        ("Voltage min (V)", "min_voltage", "V"),
        ("End of charge voltage", "max_voltage", None),
        ("Test temperature (degC)", "temperature", "C"),
        ("Capacity, rated (mAh)", "nominal_capacity", "mAh"),
    ],
)
def test_words_and_units_may_stand_anywhere(header, quantity, unit):
    match = recognise(header)
    assert (match.quantity, match.unit and match.unit.symbol) == (quantity, unit)


@pytest.mark.parametrize(
    "header",
    [
        "Charge Capacity (mWh)",
        "Current (A/g)",
        "dV/dt (V/s)",
        "Cycle time (s)",
        "Cell type",
        "Cell I",
        "Cell 1 capacity",
        "Open Circuit Voltage (V)",
        "Capacity loss (Ah)",
    ],
)
def test_other_quantities_are_not_taken(header):
    assert recognise(header) is None


def test_a_needed_column_is_guessed_from_one_telling_word_or_unit(tmp_path):
    table = record().assign(ma=lambda rows: 1000 * rows["current"], limit=4.2)
    headers = {"time": "Logger time [s]", "voltage": "Pack voltage", "ma": "Ch1 [mA]"}
    (cell,) = read_cells(save(tmp_path / "a.csv", table, headers | {"limit": "Voltage limit"}))
    assert cell.capacity_ah == pytest.approx(CAPACITIES_AH)
    assert "Ch1 [mA] was taken for the current" in notes(cell)
    with pytest.raises(RulError, match="--column"):
        read_cells(save(tmp_path / "a.csv", table, headers | {"limit": "Sense voltage"}))
