"""Predictors of made-up cells, trained in memory."""

from dataclasses import replace

from rul.datamodules.splits import split_cells
from rul.fitting.fitter import Fitter
from rul.runs.training import train_and_score
from tests.small_runs import config_of


def result_of(model, cells, *overrides):
    config = config_of("unused", f"model={model}", "evaluation.cycles=null", *overrides)
    cells = [replace(cell, split=cell.split or "train") for cell in cells]
    return train_and_score(config, split_cells(cells, config.data.split), Fitter())
