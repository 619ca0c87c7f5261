"""The dual-branch CNN: the current cycle and the RUL from a window of discharge curves."""

from rul.models.dual_cnn.model import DualCnnModel

__all__ = ["DualCnnModel"]
