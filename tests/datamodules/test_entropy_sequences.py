import numpy as np
import pytest

from rul.cells import columns
from rul.datamodules.entropy_sequences import EntropySequences, training_starts
from rul.features.entropy import EntropyView
from tests.features.test_entropy import SETTINGS, ramp_cell


def sequences_of(cells, starts, history_cycles):
    view = EntropyView.fit(SETTINGS, cells)
    return view, EntropySequences.of(view, cells, list(map(np.array, starts)), history_cycles)


def test_windows_count_cycles_and_never_reach_into_another_cell():
    cells = [ramp_cell(np.linspace(2, 1.7, 30)), ramp_cell([1.9, 1.85, 1.8], cycles=[5, 6, 9])]
    view, sequences = sequences_of(cells, [[2, 30], [6, 9]], 4)
    windows = sequences.inputs[sequences.windows(sequences.ends, 4)].numpy()
    expected = [(0, [1, 1, 1, 2]), (0, [27, 28, 29, 30]), (1, [5, 5, 5, 6]), (1, [6, 6, 6, 9])]
    for window, (number, cycles) in zip(windows, expected, strict=True):
        assert (window == view.inputs(cells[number], np.array(cycles))).all()


def test_measured_labels_are_missing_for_flagged_cycles_and_past_the_record():
    cell = ramp_cell([2.0, 1.9, 0.1, 1.8])
    cell.cycles.loc[2, columns.FLAG] = "stub"
    labels = sequences_of([cell], [[1]], 1)[1].labels(range(1, 5), None, 0)
    assert labels[0].tolist() == pytest.approx([0.95, np.nan, 0.9, np.nan], nan_ok=True)


def test_training_stops_at_the_end_of_life_and_labels_soon_after():
    cell = ramp_cell(2.001 - 0.004 * np.arange(1, 301))  # under 1.6 Ah from cycle 101
    _, (starts,) = training_starts([cell], SETTINGS, max_examples=30)
    assert starts.tolist() == list(range(1, 102, 4))
    labels = sequences_of([cell], [[101]], 1)[1].labels(range(10, 12), 5.0, beyond_cycles=10)
    assert labels[0].tolist() == pytest.approx([(2.001 - 0.444) / 2, np.nan], nan_ok=True)
