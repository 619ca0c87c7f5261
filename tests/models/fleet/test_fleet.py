"""Fleets whose curves are known in closed form, so that the right RUL and SOH are too."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.cells import Cell
from rul.configs.composing import compose_values
from rul.errors import RulError
from rul.fitting.fitter import Fitter
from rul.models.contract import Query
from rul.models.fleet.blend import Blend
from rul.models.fleet.forest import Forest, Sample
from rul.models.fleet.snapshots import Snapshots
from rul.models.registry import build_model
from rul.readers.datasets.loading import load_dataset


def true_soh(cycles, life, power=4):
    return 1 - 0.06 * cycles / life - 0.14 * (cycles / life) ** power


def fading(life, power=4, every=1, noise=3e-4):
    cycles = np.arange(every, int(1.1 * life) + every + 6, every)
    soh = true_soh(cycles, life, power) + np.random.default_rng(life).normal(0, noise, len(cycles))
    table = pd.DataFrame({"cycle": cycles, "discharge_capacity_ah": 2 * soh})
    return Cell(f"lives{life}", 2.0, table)


@functools.cache
def description():
    return compose_values(["model=fleet"])["model"]


def fitted(cells, seed=0):
    model = build_model(description())
    model.fit(cells, [], Fitter(seed=seed))
    return model


def answer(model, cell, *cycles):
    return model.predict([Query(cell, np.array(cycles), np.array(cycles))])[0]


def lives_predicted(model, cell, *cycles):
    return answer(model, cell, *cycles).rul_cycles + cycles


@pytest.fixture(scope="module")
def model():
    return fitted([fading(life) for life in range(400, 801, 50)])


@pytest.mark.parametrize("power", [0.5, 1, 6])
@pytest.mark.parametrize("life", [60, 8000])
def test_it_learns_any_shape_at_any_length_of_life(life, power):
    model = fitted([fading(int(life * share), power) for share in (0.6, 0.8, 1.2, 1.3, 1.7)])
    found = lives_predicted(model, fading(life, power), life // 2, life * 9 // 10)
    assert found == pytest.approx(life, rel=0.08)


@pytest.mark.parametrize("life", [200, 2400])
def test_a_cell_far_faster_or_older_than_any_it_knows(model, life):
    found = lives_predicted(model, fading(life), life // 2, life * 3 // 4)
    assert found == pytest.approx(life, rel=0.15)


def test_capacity_measured_every_50th_cycle():
    model = fitted([fading(life, every=50) for life in range(600, 1500, 110)])
    cell = fading(1000, every=50)
    assert lives_predicted(model, cell, 400, 800) == pytest.approx(1025, rel=0.08)
    rollout = answer(model, cell, 400).soh[0]
    assert np.isin(rollout.cycles, cell.cycle_numbers).sum() >= 5


def test_unflagged_outliers_change_little_even_on_the_last_cycle(model):
    cell = fading(620)
    capacity_ah = cell.capacity_ah.copy()
    capacity_ah[[0, 40, 150, 151, 280, 299]] *= [0.5, 1.4, 0.7, 0.7, 1.02, 0.6]
    spiked = replace(cell, cycles=cell.cycles.assign(discharge_capacity_ah=capacity_ah))
    assert lives_predicted(model, spiked, 300) == pytest.approx(620, rel=0.05)


def test_censored_cells_teach_the_long_lives():
    cells = [fading(life) for life in (300, 330, 360, 390)]
    stopped = [fading(life).until(420) for life in range(600, 1001, 50)]
    model = fitted(cells + stopped)
    assert model.state()["moments.lives"][4:] == pytest.approx(range(600, 1001, 50), rel=0.12)
    # Two cycles tell nothing, so the answer is the fleet's typical life: 660 on average.
    assert lives_predicted(fitted(cells), fading(700), 2) < 400
    assert 520 < lives_predicted(model, fading(700), 2) < 850


def test_cells_stopped_soon_after_their_start_change_nothing(model):
    cells = [fading(life) for life in range(400, 801, 50)]
    more = fitted(cells + [fading(life).until(life // 20) for life in (500, 600, 700)])
    assert more.state()["moments.lives"].tolist() == model.state()["moments.lives"].tolist()


def test_one_training_cell_is_enough():
    model = fitted([fading(500)])
    assert lives_predicted(model, fading(700), 350) == pytest.approx(700, rel=0.1)
    rollout = answer(model, fading(700), 350).soh[0]
    assert (rollout.high - rollout.low).max() > 0.05


def test_the_rollout_follows_the_true_curve_inside_its_band(model):
    rollout = answer(model, fading(620), 300).soh[0]
    alive = rollout.cycles <= 620
    true = true_soh(rollout.cycles[alive], 620)
    assert rollout.soh[alive] == pytest.approx(true, abs=0.02)
    assert ((rollout.low[alive] <= true) & (true <= rollout.high[alive])).all()


@given(life=st.integers(50, 3000), share=st.floats(0, 0.97), noise=st.sampled_from([0, 0.003]))
def test_the_rollout_crosses_at_the_rul_and_runs_on(model, life, share, noise):
    cycle = max(int(share * life), 1)
    found = answer(model, fading(life, noise=noise), cycle)
    rul, rollout = found.rul_cycles[0], found.soh[0]
    assert rollout.cycles[rollout.soh < 0.8 - 1e-12][0] == cycle + int(rul) + 1
    assert rollout.cycles[-1] >= cycle + 1.25 * rul
    assert len(rollout.cycles) <= 50
    assert ((rollout.low <= rollout.soh) & (rollout.soh <= rollout.high)).all()


def test_a_cell_under_the_threshold_has_no_life_left(model):
    found = answer(model, fading(600, every=50), 650)
    assert found.rul_cycles == [0]
    assert (found.soh[0].soh < 0.8).all()


def test_a_cell_that_does_not_fade_outlives_the_fleet(model):
    flat = Cell("flat", 2.0, pd.DataFrame({"cycle": range(2001), "discharge_capacity_ah": 2.0}))
    found = answer(model, flat, 0, 2000)
    assert found.rul_cycles[1] > 2000
    assert np.isfinite(found.soh[0].soh).all()


def test_batches_and_empty_queries_keep_the_answers_in_order(model):
    cells, none = [fading(life) for life in (450, 600, 750)], np.zeros(0, dtype=int)
    queries = [Query(cell, np.arange(1, 301), none) for cell in cells]
    answers = model.predict([queries[0], Query(cells[0], none, none), *queries[1:]])
    assert [len(found.rul_cycles) for found in answers] == [300, 0, 300, 300]
    assert [answers[i].rul_cycles[-1] for i in (0, 2, 3)] == pytest.approx([150, 300, 450], rel=0.1)


def test_it_says_why_it_cannot_learn():
    with pytest.raises(RulError, match="reaches its end of life"):
        fitted([fading(500).until(200)])
    with pytest.raises(RulError, match="Check the nominal capacity"):
        fitted([replace(fading(500), nominal_capacity_ah=1.35 * fading(500).nominal_capacity_ah)])


def test_each_tree_finds_a_training_row_from_its_own_inputs():
    rng = np.random.default_rng(0)
    inputs, rows = rng.normal(size=(200, 4)).astype(np.float32), np.arange(1000, 1200)
    samples = [Sample(rows, inputs, rng.normal(size=200)) for _ in range(3)]
    forest = Forest.grow(samples, np.array([1, 3]), 1.0, rng)
    assert (forest.find(inputs * [9, 1, 9, 1]) == rows[:, None]).all()


def test_the_mean_remaining_life_is_that_of_the_survivors():
    snapshots = Snapshots(None, None, np.array([300.0, 100, 200]), None)
    ages = np.array([50.0, 150, 250, 300])
    assert snapshots.mean_remaining(ages) == pytest.approx([150, 100, 50, np.nan], nan_ok=True)
    assert snapshots.mean_remaining(ages[:3], 200.0) == pytest.approx([150, 150, 50])


def test_the_blend_takes_the_better_estimate_unless_it_strays():
    rng, ages = np.random.default_rng(0), np.full(500, 100.0)
    true = rng.uniform(80, 120, 500)
    estimates = np.column_stack([true + rng.normal(0, 20, 500), true, true + 50])
    blend = Blend.fit(estimates, ages, true, cells=30)
    blended = blend.apply(np.array([[105.0, 100, 150], [600, 100, 150]]), ages[:2], 2.0)
    assert blended == pytest.approx([100, 600], abs=0.5)


def test_it_errs_far_less_than_the_mean_life_on_held_out_mit_training_cells(real_data):
    cells = [cell for cell in load_dataset("mit", real_data / "mit_124") if cell.split == "train"]
    model, mean_life = fitted(cells[1::2]), np.mean([cell.end_of_life for cell in cells[1::2]])
    ours, trivial = [], []
    for cell in cells[::2]:
        cycles = np.arange(100, cell.end_of_life, 20)
        ours += list(lives_predicted(model, cell, *cycles) - cell.end_of_life)
        trivial += list(np.maximum(mean_life, cycles) - cell.end_of_life)
    assert np.abs(ours).mean() < 0.6 * np.abs(trivial).mean()
