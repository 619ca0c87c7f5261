import numpy as np
import pytest

from rul.features.scaling import Scaler

VALUES = np.column_stack([np.arange(101.0), np.full(101, 7.0)])


@pytest.mark.parametrize(
    ("method", "scaled_190"),
    [("min_max", 1.9), ("percentile_95", 2.0), ("standard", 140 / 850**0.5)],
)
def test_each_channel_is_scaled_by_the_values_that_it_was_fitted_on(method, scaled_190):
    scaler = Scaler.fit(VALUES, method)
    scaled = scaler.apply(np.array([190.0, 7.0]))
    assert scaled[0] == pytest.approx(scaled_190)
    assert scaler.undo(scaled) == pytest.approx([190, 7])
