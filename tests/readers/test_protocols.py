"""Real ageing tests with check-ups, partial cycles, pulse tests and false starts."""

from dataclasses import replace

import numpy as np
import pytest

import rul

NOMINAL_AH = {"LFP": 1.1, "NCA": 3.2, "NMC": 3.0}


@pytest.fixture
def read(real_data):
    def one_cell(name, **options):
        (cell,) = rul.read_cells(real_data / "protocols" / name, **options)
        return cell

    return one_cell


@pytest.fixture
def sandia(read):
    return lambda name, form="cycle_data": read(
        f"SNL_18650_{name}_{form}.csv", nominal_capacity_ah=NOMINAL_AH[name[:3]]
    )


@pytest.mark.parametrize(
    ("name", "earliest", "latest"),
    [
        ("NMC_25C_0-100_0.5-0.5C_a", 455, 457),
        ("NMC_15C_0-100_0.5-2C_a", 74, 76),
        ("NCA_25C_20-80_0.5-0.5C_c", 1150, 1290),
        ("NCA_25C_40-60_0.5-0.5C_b", 5060, 6080),
        ("NMC_25C_20-80_0.5-0.5C_a", 3840, 4350),
    ],
)
def test_sandias_lives_with_voltages_and_from_capacities_alone(sandia, name, earliest, latest):
    cell = sandia(name)
    bare = replace(cell, cycles=cell.cycles[["cycle", "discharge_capacity_ah"]])
    for one in (cell, bare):
        assert earliest <= one.end_of_life <= latest
        assert one.soh[~one.flagged].max() < 1  # no row of two cycles is left


def test_partial_cycles_are_judged_on_their_check_ups(sandia):
    cell = sandia("LFP_25C_20-80_0.5-3C_a")
    assert cell.end_of_life is None and not cell.past_end_of_life(np.arange(len(cell))).any()
    assert cell.soh[~cell.flagged].min() == pytest.approx(0.85, abs=0.005)
    assert "no full check-up since cycle 3" in cell.until(400).why_capacity_unknown
    assert cell.until(600).why_capacity_unknown is None


def test_a_dip_that_recovers_is_noted_and_kills_no_cell(sandia):
    cell = sandia("NMC_25C_0-100_0.5-0.5C_a")
    assert any("recovers (cycles 61-82)" in note for note in cell.notes)
    assert not cell.past_end_of_life(cell.rows_at(np.arange(83, 450))).any()
    assert cell.cycles["flag"][3] == "two cycles"


def test_samples_and_their_summary_agree(sandia):
    summary, samples = (sandia("NMC_15C_0-100_0.5-2C_a", f) for f in ("cycle_data", "timeseries"))
    assert samples.end_of_life == summary.end_of_life
    ours, theirs = (cell.cycles.set_index("cycle").loc[100] for cell in (samples, summary))
    assert ours["test_time_s"] == pytest.approx(theirs["test_time_s"], abs=1)
    assert abs((ours["date"] - theirs["date"]).total_seconds()) <= 1


def test_argonnes_pulse_tests_are_one_cycle_each(read):
    cell = read("argonne/example_cycl.062")
    assert cell.cycle_numbers.tolist() == list(range(23, 278))
    assert (cell.nominal_capacity_ah, cell.end_of_life) == (0.01008, 75)
    assert cell.capacity_ah[176 - 23] == pytest.approx(8.49e-3, rel=0.005)
    assert cell.kinds[71 - 23 : 76 - 23].tolist() == [
        *("ageing", "rate test", "pulse test", "check-up", "ageing")
    ]
    pulses = read("argonne/example_hppc.062")
    assert pulses.capacity_ah == pytest.approx([1.417e-3, 11.81e-3], rel=0.005)


@pytest.mark.parametrize("name", ["formation", "rate", "hppc"])
def test_argonnes_first_tests_end_no_life(read, name):
    assert read(f"argonne/example_{name}.062").end_of_life is None


def test_cycles_of_a_set_charge_are_judged_on_the_labelled_check_ups(read):
    cell = read("p492-13-summary.csv")
    assert cell.capacity_ah[cell.comparable][[0, -1]] == pytest.approx([0.02174, 0.02089], 0.001)
    assert (cell.nominal_capacity_ah, cell.end_of_life) == (0.02174, None)


@pytest.mark.parametrize(
    ("name", "opening_ah", "full_ah"),
    [("pec.csv", 11.634, 44.352), ("novonix_false_start.csv", 0.931, 4.654)],
)
def test_an_opening_discharge_is_neither_the_capacity_nor_the_end(read, name, opening_ah, full_ah):
    cell = read(name)
    assert cell.capacity_ah[cell.kinds == "opening"][-1] == pytest.approx(opening_ah, rel=0.001)
    assert (cell.nominal_capacity_ah, cell.end_of_life) == (pytest.approx(full_ah, 0.001), None)


def test_a_formation_charge_alone_is_parsed_and_refused(read):
    with pytest.raises(rul.RulError, match="a charge but no discharge"):
        read("test_Nova_Form-CH01-01_short.csv")


@pytest.mark.parametrize(
    "laboratory", ["isu", "michigan_expansion", "rwth", "shandong", "tongji", "tsinghua", "xjtu"]
)
def test_ordinary_records_keep_their_rows_and_lives(real_data, laboratory):
    cells = rul.read_cells(real_data / "labs" / laboratory)
    assert sum(cell.flagged.sum() for cell in cells) < 0.005 * sum(map(len, cells))
    ours = [replace(cell, cycle_life=None).end_of_life or 0 for cell in cells]
    assert ours == pytest.approx([cell.end_of_life or 0 for cell in cells], rel=0.025, abs=1)
