import numpy as np
import pytest
import torch
from scipy import stats

import rul
from rul.cells.tables import write_cycle_tables
from rul.errors import RulError
from rul.models.general.calibration import Widening, evidence_of, given_survival, widening_terms
from rul.models.general.network import LEVELS
from rul.models.general.records import record_of
from rul.models.general.training.episodes import EpisodeSettings, episodes
from rul.models.general.training.fades import Fade
from rul.models.general.training.stage import Layers, censored_pinball
from rul.models.general.training.warping import measured_fade
from rul.models.general.weights import SHIPPED, read_weights, shipped_weights
from tests.command_line import train
from tests.knee_cells import knee_cell


def some_tests(simulated_share, cells=(), warp=1.0):
    settings = EpisodeSettings(
        tests_per_cell=99, most_tests=20, simulated_share=simulated_share, warp=warp
    )
    laboratory = [measured_fade(record_of(cell)) for cell in cells]
    return episodes([laboratory] if cells else [], settings, np.random.default_rng(0))


def test_a_life_is_the_first_lasting_crossing_and_else_censored():
    soh = np.array([1, 0.7, 0.9, 0.85, 0.65])
    fade = Fade(np.arange(5.0) * 100, soh, soh, 0)
    assert fade.outcome(0.8) == (pytest.approx(325), True)
    assert fade.outcome(0.6) == (400, False)


@pytest.mark.parametrize("share", [0, 1])
def test_no_cell_is_its_own_reference_and_moments_lie_before_the_end(share):
    tests = some_tests(share, [knee_cell(f"c{n}", 900, until=400, seed=n) for n in range(3)])
    assert not np.einsum("tcmc->tcm", tests.references).any()
    assert all(np.isfinite(part).all() for part in tests)
    counted = tests.weight > 0
    assert counted.mean() > 0.9
    assert (tests.log_life > tests.log_age)[counted].all()
    assert not (tests.known & ~tests.ended).any()


def test_censored_cells_keep_the_length_of_their_record():
    tests = some_tests(0, [knee_cell(f"c{n}", 9000, until=400, seed=n) for n in range(3)], warp=0)
    assert not tests.ended.any()
    assert np.exp(tests.log_life).max() == pytest.approx(400)


def test_the_loss_finds_the_quantiles_of_censored_lives():
    rng = np.random.default_rng(0)
    lives, stops = rng.normal(0, 1, 4000), rng.normal(0.5, 1.5, 4000)
    seen, ended = torch.tensor(np.minimum(lives, stops)), torch.tensor(lives <= stops)
    quantiles = torch.linspace(-1, 1, len(LEVELS), dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.Adam([quantiles], lr=0.03)
    for _ in range(200):
        optimizer.zero_grad()
        censored_pinball(seen[:, None] - quantiles, ended).mean().backward()
        optimizer.step()
    # Taking the censored lives as ends would put the median at -0.4.
    assert quantiles.detach()[1:-1] == pytest.approx(stats.norm.ppf(LEVELS[1:-1]), abs=0.1)


def test_torch_and_numpy_give_the_same_answers():
    weights, tests = shipped_weights(), some_tests(1)
    given = [part[0].reshape(112, -1).squeeze().astype(np.float32) for part in tests[:3]]

    def answer(network, inputs, log_age, log_life):
        moments = network.encode(inputs, log_age)
        tokens = network.tokens(moments, log_life, 0 * log_life)
        sums = network.attention(moments, tokens) @ tokens.values
        return network.outputs(network.corrected(moments, sums)).quantiles

    in_numpy = answer(weights.network, *given)
    with torch.no_grad():
        in_torch = answer(Layers(weights.width, weights.arrays).bound(), *map(torch.tensor, given))
    assert in_numpy == pytest.approx(in_torch.numpy(), abs=2e-3)
    assert (np.diff(in_numpy) > 0).all()


def test_widening_is_what_19_answers_in_20_of_each_kind_and_age_needed():
    rng = np.random.default_rng(0)
    evidence, log_ages = evidence_of(rng.integers(2, size=20_000), 0), rng.uniform(-1, 1, 20_000)
    terms = widening_terms(np.zeros((20_000, len(LEVELS))), 400 * np.exp(log_ages), evidence)
    needed = rng.random(20_000) / 0.95 * (np.where(evidence == 0, 2, 1) + 0.3 * log_ages)
    free = Widening.fit(needed, terms, np.ones(20_000), shrinkage=0)
    assert (free.none, free.one, free.per_log_age) == pytest.approx((2, 1, 0.3), abs=0.03)

    shrunk = Widening.fit(needed, terms, np.ones(20_000))
    assert (needed <= shrunk.factors(terms)).mean() == pytest.approx(0.95, abs=0.003)
    assert 0 < shrunk.none - shrunk.one < 0.2
    assert 0 < shrunk.per_log_age < 0.1


@pytest.mark.parametrize("survived", [-9, -1, 0.5, 4])
def test_quantiles_given_survival_are_those_of_the_truncated_distribution(survived):
    life = stats.logistic(0, 0.5)
    expected = life.isf(life.sf(survived) * (1 - LEVELS))
    found = given_survival(life.ppf([LEVELS, LEVELS]), np.array([survived, np.nan]))
    assert found == pytest.approx(np.array([expected, life.ppf(LEVELS)]))


def test_the_shipped_file_is_small_and_holds_layers_and_a_card_alone():
    import safetensors.numpy

    names = set(safetensors.numpy.load_file(SHIPPED))
    assert names == {*Layers(shipped_weights().width).state_dict(), "card"}
    assert SHIPPED.stat().st_size < 5_000_000


def test_fine_tuning_learns_a_knee_that_the_shipped_weights_do_not_expect(tmp_path):
    lives = np.geomspace(350, 450, 8).astype(int)
    cells = [knee_cell(f"c{life}", life, knee=0.9, seed=life) for life in lives]
    write_cycle_tables(cells, tmp_path / "cells")
    words = [f"data.root={tmp_path / 'cells'}", f"output_dir={tmp_path / 'run'}"]
    assert train("model=general", "data=custom", "intervals.min_cells=0", *words) == 0

    young = knee_cell("young", 400, until=120, knee=0.9)
    tuned, shipped = rul.load(tmp_path / "run").predict(young), rul.forecast(young)
    assert abs(tuned["rul_pred"][0] - 280) < min(50, abs(shipped["rul_pred"][0] - 280))
    version = read_weights(tmp_path / "run").card.version
    assert version.startswith(f"{shipped_weights().card.version}+")


def test_other_files_are_no_weights(tmp_path):
    (tmp_path / "notes.txt").write_text("no weights")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(RulError, match="holds no weights of model=general"):
            read_weights(path)
