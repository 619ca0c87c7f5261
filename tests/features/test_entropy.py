from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.cells import Cell, columns
from rul.errors import RulError
from rul.features.entropy import EntropySettings, EntropyView, first_valid_cycle, histogram

SETTINGS = EntropySettings(
    phases=["discharge", "charge"],
    current_compensated=["discharge", "charge"],
    entropy_bins=16,
    histogram_bins=4,
    plain_entropy=True,
    partial_charge_share=0.9,
)


def ramp_cell(capacity_ah, current_a=2.0, cycles=None):
    """A 2 Ah cell whose voltage is a straight line in time, so that its entropy is ln 16."""
    capacity_ah = np.asarray(capacity_ah, dtype=float)
    ramp_v = np.linspace(3, 4, 256, dtype=np.float32)
    table = {
        columns.CYCLE: np.arange(1, len(capacity_ah) + 1) if cycles is None else cycles,
        columns.CAPACITY: capacity_ah,
        columns.FLAG: "",
        columns.DISCHARGE_CURRENT: current_a,
        columns.DISCHARGE_TIME: 3600 * capacity_ah / current_a,
        columns.CHARGE_CAPACITY: capacity_ah,
        columns.CHARGE_TIME: 3600 * capacity_ah,
        columns.DISCHARGE_VOLTAGE: [ramp_v[::-1]] * len(capacity_ah),
        columns.CHARGE_VOLTAGE: [ramp_v] * len(capacity_ah),
    }
    return Cell("ramp", 2.0, pd.DataFrame(table))


def test_the_inputs_of_a_straight_voltage_line_are_as_worked_out_by_hand():
    cell = ramp_cell([2.0, 1.9, 1.8])
    view = EntropyView.fit(SETTINGS, [cell])
    assert view.shortest_s == {"discharge": 3240, "charge": 6480}
    entropy = np.log(16)
    # The first cycle lasts 1/0.9 of the shortest; the discharge is at 1C and the charge at 0.5C.
    logs = np.log([0.9 * entropy, entropy, 0.9 * entropy / 0.5, entropy, 1])
    assert view.inputs(cell, np.array([1]))[0] == pytest.approx([*logs, *[0.25] * 4], abs=1e-6)
    assert len(SETTINGS.channels()) == 9


@pytest.mark.parametrize(("compensated", "ratio"), [(["discharge"], 1), ([], 0.5)])
def test_current_compensation_makes_cells_of_different_currents_agree(compensated, ratio):
    fast, slow = ramp_cell([2.0, 1.9]), ramp_cell([2.0, 1.9], current_a=1.0)
    view = EntropyView.fit(SETTINGS.model_copy(update={"current_compensated": compensated}), [fast])
    ours, theirs = (view.measure(cell, "discharge", np.arange(2)).index for cell in (slow, fast))
    assert ours == pytest.approx(ratio * theirs)


@given(seed=st.integers(0, 1000), bins=st.integers(2, 20))
def test_the_histogram_is_numpys_with_open_ends_and_without_missing_points(seed, bins):
    rng = np.random.default_rng(seed)
    curves = np.where(rng.random((3, 50)) < 0.1, np.nan, rng.uniform(2.5, 4.5, (3, 50)))
    for shares, curve in zip(histogram(curves, np.array([3.0, 4.0]), bins), curves, strict=True):
        counts = np.histogram(curve[~np.isnan(curve)].clip(3, 4), bins, (3, 4))[0]
        assert shares == pytest.approx(counts / counts.sum())


def test_flagged_and_absent_cycles_repeat_the_last_valid_one():
    cell = ramp_cell([0.1, 2.0, 0.2, 1.9], cycles=[1, 2, 3, 6])
    cell.cycles.loc[[0, 2], columns.FLAG] = "stub"
    inputs = EntropyView.fit(SETTINGS, [cell]).inputs(cell, np.arange(2, 7))
    assert first_valid_cycle(cell, SETTINGS) == 2
    assert (inputs[:4] == inputs[0]).all()
    assert inputs[4, 0] - inputs[0, 0] == pytest.approx(np.log(2.0 / 1.9), abs=1e-6)


def test_a_top_up_charge_is_passed_over_but_its_discharge_counts():
    cell = ramp_cell([2.0, 2.0, 1.9])
    cell.cycles.loc[2, [columns.CHARGE_CAPACITY, columns.CHARGE_TIME]] = 0.3, 1500
    view = EntropyView.fit(SETTINGS, [cell])
    before, after = view.inputs(cell, np.array([2, 3]))
    assert view.shortest_s["charge"] == 7200
    assert after[2] == before[2]
    assert after[0] > before[0]


def test_the_charge_variant_reads_nothing_of_the_discharge():
    settings, cell = SETTINGS.model_copy(update={"phases": ["charge"]}), ramp_cell([2.0, 1.9])
    kept = [columns.CYCLE, columns.CAPACITY, *settings.signals()]
    bare = replace(cell, cycles=cell.cycles[kept].assign(**{columns.CAPACITY: 1.7}))
    ours, theirs = (
        EntropyView.fit(settings, [one]).inputs(one, np.array([1, 2])) for one in (bare, cell)
    )
    assert not any("discharge" in name for name in settings.signals())
    assert (ours == theirs).all()


def test_cells_without_a_valid_phase_are_refused():
    cell = ramp_cell([2.0, 1.9])
    cell.cycles[columns.CHARGE_TIME] = 0.0
    assert first_valid_cycle(cell, SETTINGS) is None
    with pytest.raises(RulError, match="none of ramp has a valid charge"):
        EntropyView.fit(SETTINGS, [cell])
