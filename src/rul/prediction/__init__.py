"""A trained model with its intervals and warnings, on disk and in use."""

from rul.prediction.predictor import Predictor
from rul.prediction.saved import load

__all__ = ["Predictor", "load"]
