from dataclasses import replace

import numpy as np
import pytest

from rul.datamodules.indicator_windows import IndicatorSource, indicator_windows
from rul.features.health_indicators import IndicatorRecord
from rul.features.scaling import Scaler
from tests.indicator_cells import indicator_settings, straight_cell

UNSCALED = Scaler(np.zeros(4), np.ones(4))


def windows_of(record, paces=(1,), max_windows=100, look_ahead=False):
    sources = [IndicatorSource(record, 20, UNSCALED)]
    return indicator_windows(
        sources, 2, paces=paces, future_steps=3, max_windows=max_windows, look_ahead=look_ahead
    )


def test_inputs_futures_and_paces_line_up():
    cell = straight_cell(cycles=30)
    record = IndicatorRecord.of(cell, indicator_settings())
    windows = windows_of(record, paces=(1, 2))
    assert len(windows.inputs) == 2 * len(range(4, 19))
    slow, fast = 12, 13  # the two that end at cycle 10
    soh = dict(zip(cell.cycle_numbers, cell.soh, strict=True))
    for place, cycles in ((slow, [6, 8, 10, 12, 14, 16]), (fast, [2, 6, 10, 14, 18, 20])):
        series = [*windows.inputs[place, :, 0].tolist(), *windows.futures[place, :, 0].tolist()]
        assert series == pytest.approx([soh[cycle] for cycle in cycles])
        assert windows.capacities[place].item() == pytest.approx(soh[10])
    assert windows.known[[slow, fast]].tolist() == [[1, 1, 1], [1, 1, 0]]
    assert windows_of(record).mean_step()[0].item() == pytest.approx(soh[3] - soh[1], rel=1e-3)
    assert len(windows_of(record, max_windows=5).inputs) == 5


@pytest.mark.parametrize("look_ahead", [False, True])
def test_an_input_is_denoised_from_its_own_past_unless_told_to_look_ahead(look_ahead):
    settings = indicator_settings(wavelet="db4", wavelet_level=2)
    record = IndicatorRecord.of(straight_cell(cycles=30), settings)
    other = replace(record, values=record.values * np.where(record.cycles > 10, 0.5, 1)[:, None])
    first, second = (windows_of(one, look_ahead=look_ahead).inputs[:7] for one in (record, other))
    assert first.equal(second) != look_ahead
