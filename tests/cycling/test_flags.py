import numpy as np
import pytest

from rul.cycling.samples import cell_from_samples
from tests.cycling.records import charge, cycle, discharge, logged, step


def read(samples):
    return cell_from_samples("cell", [samples], source="log.csv")


def flags(cycles):
    return list(read(logged(cycles)).cycles["flag"])


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        (cycle(0.9, hold=False), "unfinished charge"),
        (cycle(0.8, top_v=4.0), "unfinished charge"),
        (step(1800, -1, 3.6, 3.0), "unfinished charge"),
        (cycle(0.6, end_v=3.4), "cut-short discharge"),
        (np.vstack([charge(), step(60, -1, 4.0, 3.98), step(60, 0, 4.1, 4.1)]), "stub"),
        (discharge(), ""),  # the charge went unlogged, but the cell was full
        (cycle(1.03), ""),  # regeneration
    ],
)
def test_one_odd_cycle_is_flagged_and_keeps_its_place(odd, reason):
    assert flags([cycle(), cycle(), cycle(), odd, cycle()]) == ["", "", "", reason, ""]


@pytest.mark.parametrize(
    ("signal", "value"),
    [("voltage_v", 8.4), ("voltage_v", 0), ("temperature_c", 400), ("current_a", -50)],
)
def test_a_spike_is_flagged_and_kept_out_of_the_columns(signal, value):
    samples = logged([cycle()] * 3)
    getattr(samples, signal)[np.flatnonzero(samples.current_a < 0)[180]] = value
    cell = read(samples)
    assert list(cell.cycles["flag"]) == ["", "sensor spike", ""]
    assert cell.values("coulomb_capacity_ah") == pytest.approx(1)
    for name in ("qdlin_ah", "tdlin_c"):
        np.testing.assert_allclose(cell.curves(name)[1], cell.curves(name)[0], atol=1e-5)


def test_a_spike_of_several_samples_is_flagged():
    samples = logged([cycle()] * 3)
    samples.voltage_v[450:454] = 9
    assert list(read(samples).cycles["flag"]) == ["", "sensor spike", ""]


@pytest.mark.parametrize(
    "changed", [cycle(0.9, hold=False), cycle(0.6, end_v=3.4), cycle(0.08, end_v=3.9)]
)
def test_a_lasting_change_of_protocol_becomes_the_norm(changed):
    raised = [bool(flag) for flag in flags([cycle()] * 6 + [changed] * 6)]
    assert raised == [False] * 6 + [True] * 3 + [False] * 3


@pytest.mark.parametrize("first", [step(600, -1, 3.35, 3.0), cycle(0.2, end_v=3.8)])
def test_an_odd_first_cycle_casts_no_doubt_on_the_next(first):
    assert flags([first, cycle(), cycle()])[1:] == ["", ""]


def test_a_steep_fade_is_no_fault():
    assert set(flags([cycle(ah) for ah in np.geomspace(1, 0.1, 15)])) == {""}
