from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from rul.errors import RulError
from rul.features.charge_profiles import PROFILE_CHANNELS, charge_profiles
from rul.fitting.fitter import Fitter
from rul.models.contract import Query
from rul.networks.charge_cnn import ChargeNetwork
from rul.reports.methods.charge_cnn import capacity_errors
from tests.indicator_cells import straight_cell
from tests.small_runs import config_of, small_run


def new_model(*overrides):
    return config_of("unused", "model=charge_cnn", *overrides).new_model()


def fitted(cells, *overrides):
    model = new_model(*overrides)
    model.fit(cells, [], Fitter().start())
    return model


def estimates(model, cell):
    return model.predict([Query(cell, cell.cycle_numbers, cell.cycle_numbers)])[0]


def without(cell, column):
    return replace(cell, cycles=cell.cycles.drop(columns=column))


def test_a_profile_is_voltage_then_current_then_temperature():
    cell = straight_cell()
    expected = np.concatenate([cell.cycles[name].iloc[7] for name in PROFILE_CHANNELS])
    assert charge_profiles(cell, PROFILE_CHANNELS)[7] == pytest.approx(expected)


def test_a_profile_of_another_length_is_refused():
    cell = straight_cell(cycles=2)
    cell.cycles["charge_profile_a"] = [np.ones(7)] * 2
    with pytest.raises(RulError, match="charge_profile_a has 7 values"):
        new_model().usable(cell)


@pytest.mark.parametrize(
    ("kind", "weights"),
    [("cnn1", 30 + 105 + 141), ("cnn2", 90 + 915 + 421), ("mlp", 310 + 11)],
)
def test_the_networks_have_the_published_sizes(kind, weights):
    network = ChargeNetwork(new_model(f"model.network.kind={kind}").settings.network, 30)
    assert sum(parameter.numel() for parameter in network.parameters()) == weights
    assert network(torch.zeros(4, 30)).shape == (4,)


def test_it_reads_a_new_cells_capacity_from_the_charge_alone():
    model = fitted([straight_cell(life=150)], "model.schedule.max_epochs=30")
    cell = straight_cell(life=70)
    answer = estimates(model, cell)
    assert answer.rul_cycles is None
    assert answer.soh[0].soh == pytest.approx(cell.soh, abs=0.02)
    other = replace(cell, cycles=cell.cycles.assign(discharge_capacity_ah=1.0))
    assert estimates(model, other).soh[0].soh.tolist() == answer.soh[0].soh.tolist()


def test_temperature_is_dropped_if_a_training_cell_lacks_it():
    cold = without(straight_cell(), "charge_profile_c")
    model, loaded = fitted([straight_cell(), cold], "model.schedule.max_epochs=1"), new_model()
    loaded.restore(model.state())
    assert loaded.signals() == PROFILE_CHANNELS[:2]
    assert estimates(loaded, cold).soh[0].soh.tolist() == estimates(model, cold).soh[0].soh.tolist()


def test_partial_missing_and_flagged_charges_are_skipped():
    cell = straight_cell(cycles=4)
    cell.cycles.loc[0, "charge_capacity_ah"] = 0.8
    cell.cycles.loc[1, "charge_profile_v"] = None
    cell.cycles.loc[2, "flag"] = "sensor spike"
    assert new_model().usable(cell).tolist() == [False, False, False, True]
    assert new_model("features.min_charge_share=0").usable(cell)[0]
    with pytest.raises(RulError, match="whole charge"):
        fitted([cell.until(3)])


def test_the_paper_preset_says_that_it_mixes_one_cells_cycles(tmp_path):
    demo = "data=demo", "data.split.random_cycles_of=simulated_01"
    result = small_run(tmp_path, "experiment=charge_cnn_paper", *demo)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert result.metrics["run/mixes_cycles"] == 1
    assert "nothing about a new cell" in page
    assert "gives no RUL" in page


def test_the_report_gives_errors_in_ah_for_each_seed(trained):
    result = replace(trained("charge_cnn")[1], cells=[straight_cell()])
    soh = pd.DataFrame(
        {"cell_id": "cell", "split": "test", "scored": True, "seed": [0, 0, 1, 1]}
        | {"soh_true": [0.9, 0.7] * 2, "soh_baseline": [0.9, 0.7] * 2}
        | {"soh_pred": [0.91, 0.69, 0.93, 0.73]}
    )
    assert capacity_errors(result, soh).iloc[0].tolist()[1:] == pytest.approx([0.04, 0.06, 0.2, 0])
