"""A trained model with its intervals and warnings, on disk and in use."""

from rul.prediction.predictor import Predictor, load

__all__ = ["Predictor", "load"]
