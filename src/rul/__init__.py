"""Remaining useful life and state of health of lithium-ion cells."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rul.errors import explained_missing_library

if TYPE_CHECKING:
    from rul.assessment import assess
    from rul.cells import Cell
    from rul.configs.fitting import fit
    from rul.errors import RulError
    from rul.forecasting import forecast
    from rul.prediction import load
    from rul.readers import read_cells
    from rul.readers.datasets.loading import load_dataset

__all__ = ["Cell", "RulError", "assess", "fit", "forecast", "load", "load_dataset", "read_cells"]
__version__ = "0.2.0"

# Resolved on first use, so that `rul --help` does not wait for pandas.
_HOMES = {
    "Cell": "rul.cells",
    "RulError": "rul.errors",
    "assess": "rul.assessment",
    "fit": "rul.configs.fitting",
    "forecast": "rul.forecasting",
    "load": "rul.prediction",
    "load_dataset": "rul.readers.datasets.loading",
    "read_cells": "rul.readers",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rul' has no attribute {name!r}")
    with explained_missing_library():
        return getattr(import_module(_HOMES[name]), name)
