from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rul.prediction.evaluating import predict_cells
from rul.reports.figures.soh import forecast
from rul.reports.forecast.page import forecast_page
from rul.reports.prediction import answer_lines, prediction_outlook
from tests.cell_makers import fading_cell


def test_many_cells_of_another_size_get_few_lines_and_one_warning(trained):
    predictor = trained("mean_life")[1].predictor
    small = fading_cell(life=200, cycles=50)
    table = small.cycles.assign(discharge_capacity_ah=5 * small.capacity_ah)
    cells = [
        replace(small, cell_id=f"c{n}", nominal_capacity_ah=5, cycles=table) for n in range(50)
    ]
    result = predict_cells(predictor, [predictor.query(cell, None) for cell in cells])
    *answers, more, warning = answer_lines(result)
    assert (len(answers), more) == (20, "... and 30 more cells, in predictions.csv")
    assert warning.startswith("WARNING for 50 cells, such as c0: ")
    assert warning.count("outside the training range") == 1


def test_a_rollouts_flat_end_is_not_drawn():
    cycles = np.arange(0, 500, 10)
    soh = np.maximum(0.903 - cycles / 1000, 0.65)
    rows = pd.DataFrame({"cycle": cycles, "soh_pred": soh})
    rows = rows.assign(soh_low=soh - 0.02, soh_high=soh + 0.02)
    band, line = forecast(rows, "rollout", "red", fading_cell())
    assert (line.x[-1], line.y[-1]) == pytest.approx((153, 0.75))
    assert (band.x.max(), band.y.min()) == pytest.approx((173, 0.75))


@pytest.mark.parametrize("model", ["mean_life", "charge_cnn"])
def test_any_trained_model_gets_the_forecasts_page(trained, model):
    _, result = trained(model)
    predictor, cells = result.predictor, result.cells[-2:]
    result = predict_cells(predictor, [predictor.query(cell, 100) for cell in cells])
    page = forecast_page(prediction_outlook(result))
    assert "Each cell" in page
    assert ("SOH as the model estimates it" in page) == (model == "charge_cnn")
    assert ("All 2 cells are running" in page) == (model == "mean_life")
