from dataclasses import replace

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import pearsonr

import rul
from rul.errors import RulError
from rul.features.health_indicators import (
    IndicatorRecord,
    IndicatorSettings,
    capacity_correlations,
    denoise,
    health_indicators,
    without_regeneration,
)
from tests.indicator_cells import PLAIN, indicator_settings, straight_cell


def test_the_four_indicators_of_a_straight_discharge():
    cell = straight_cell()
    # 1 V is spread over 3600 * soh seconds, and the interval is 1440 s.
    expected = np.column_stack([cell.soh, cell.soh, 0.4 / cell.soh, 3000 * cell.soh])
    assert health_indicators(cell, indicator_settings()) == pytest.approx(expected, rel=1e-4)


def test_the_peak_is_the_steepest_stretch_of_the_curve():
    cell = straight_cell(cycles=1)
    plateau = np.interp(np.linspace(0, 1, 101), [0, 0.4, 0.6, 1], [0, 0.2, 1.8, 2])
    cell = replace(cell, cycles=cell.cycles.assign(qdlin_ah=[plateau]))
    assert health_indicators(cell, indicator_settings())[0, 1] == pytest.approx(4, rel=1e-4)


def test_a_discharge_that_ends_within_the_interval_counts_with_its_last_voltage():
    cell = straight_cell()
    drop_v = health_indicators(cell, indicator_settings(drop_interval=(0, 1)))[:, 2]
    assert drop_v == pytest.approx(1)


def test_flags_and_partial_charges_give_no_value():
    cell = straight_cell(cycles=6)
    cell.cycles.loc[0, "charge_capacity_ah"] = 0.7
    cell.cycles.loc[2, "flag"] = "stub"
    cell.cycles.loc[3, "discharge_time_s"] = np.nan
    absent = np.isnan(health_indicators(cell, indicator_settings()))
    assert np.argwhere(absent).tolist() == [[0, 3], [2, 0], [2, 1], [2, 2], [2, 3], [3, 2]]
    assert IndicatorRecord.of(cell, indicator_settings()).usable().tolist() == [False] * 5 + [True]


def test_curves_without_their_voltages_are_refused():
    with pytest.raises(RulError, match="grid_start_v"):
        health_indicators(replace(straight_cell(), grid_start_v=None), indicator_settings())


@pytest.mark.parametrize("change", [{"wavelet": "morl"}, {"drop_interval": (0.5, 0.2)}])
def test_bad_settings_are_named(change):
    with pytest.raises(RulError, match=f"features.{next(iter(change))}"):
        IndicatorSettings.parse(PLAIN | change, "features")


def test_correlations_skip_gaps_and_constants():
    values = np.random.default_rng(0).normal(size=(30, 4))
    values[:, 2], values[0, 3] = 1, np.nan
    expected = [pearsonr(*values[:, :2].T)[0], np.nan, pearsonr(values[1:, 0], values[1:, 3])[0]]
    assert capacity_correlations(values) == pytest.approx(expected, nan_ok=True)


@given(st.integers(1, 90), st.sampled_from(["haar", "db4", "sym4"]), st.integers(1, 6))
def test_denoising_keeps_a_line_to_its_very_end(count, wavelet, level):
    line = 1 + np.outer(np.arange(count), [-0.01, 0.02])
    assert denoise(line, wavelet, level) == pytest.approx(line, abs=1e-8)


def test_denoising_is_the_wavelet_approximation():
    noise = np.random.default_rng(0).normal(size=256)
    approximation, *details = pywt.wavedec(noise[::-1], "db4", level=3)
    expected = pywt.waverec([approximation, *map(np.zeros_like, details)], "db4")[::-1]
    smooth = denoise(noise[:, None], "db4", 3)[:, 0]
    assert smooth[64:-64] == pytest.approx(expected[64:-64])
    assert smooth.std() < 0.5


def test_regeneration_is_held_level_and_one_bad_reading_is_not():
    health = np.array([20, 19, 18, 17, 17, 25, 22, 19, 16, 15, 0, 14, 13, 12, 12.0])
    signs = np.array([1, 1, -1, 1])
    held = without_regeneration(health[:, None] * signs, 4) * signs
    assert held.T.tolist() == [[19, 19, 18, 17, 17, 17, 17, 17, 16, 15, 14, 13, 13, 12, 12]] * 4


def test_gaps_are_bridged_from_the_past_alone():
    cell = straight_cell(cycles=12)
    gappy = replace(cell, cycles=cell.cycles.drop(index=[4, 5]))
    gappy.cycles.loc[9, "flag"] = "stub"
    record = IndicatorRecord.of(gappy, indicator_settings())
    assert record.history(10, 1)[:, 0] == pytest.approx([*cell.soh[:9], cell.soh[8]])
    assert record.history(12, 1)[:, 0] == pytest.approx(cell.soh)


def test_windows_step_back_from_their_last_cycle_and_stop_at_the_first():
    cell = straight_cell(cycles=20)
    record = IndicatorRecord.of(cell, indicator_settings())
    windows = record.windows(record.history(20, 5), np.array([7, 20]), 5)
    assert windows[:, :, 0] == pytest.approx(cell.soh[np.array([[1, 2, 7], [10, 15, 20]]) - 1])


def test_on_nasa_every_indicator_follows_capacity(real_data):
    for cell in rul.load_dataset("nasa", real_data / "nasa"):
        correlations = capacity_correlations(health_indicators(cell, indicator_settings()))
        assert (correlations * [1, -1, 1] > 0.9).all()
