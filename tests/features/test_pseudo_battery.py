import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from rul.features.pseudo_battery import PseudoBatterySettings, pseudo_curves


def curves_of(soh, perturbation, seed=0):
    settings = PseudoBatterySettings(degree=3, ridge_alpha=0.1, perturbation=perturbation, curves=2)
    return pseudo_curves(np.arange(1, len(soh) + 1), soh, settings, np.random.default_rng(seed))


def test_it_is_a_perturbed_ridge_cubic_on_the_range_of_the_fit():
    powers = np.vander(np.arange(1.0, 9), 4, increasing=True)[:, 1:]
    soh = np.array([1, 0.99, 0.97, 0.98, 0.94, 0.93, 0.9, 0.89])
    ridge = Ridge(alpha=0.1).fit(powers, soh)
    fitted = ridge.predict(powers)
    assert curves_of(soh, 0)[0] == pytest.approx(fitted)

    curve = powers @ (ridge.coef_ * (1 + 0.1 * np.random.default_rng(0).standard_normal(3)))
    expected = np.interp(curve, [curve.min(), curve.max()], [fitted.min(), fitted.max()])
    first, second = curves_of(soh, 0.1)
    assert first == pytest.approx(expected)
    assert second != pytest.approx(expected)


@given(count=st.integers(1, 5000), fade=st.floats(0, 0.3), seed=st.integers(0, 99))
def test_any_history_gives_curves_within_its_own_range(count, fade, seed):
    soh = np.linspace(1, 1 - fade, count)
    curves = curves_of(soh, 0.1, seed)
    assert soh.min() - 0.01 <= curves.min() <= curves.max() <= 1.01
